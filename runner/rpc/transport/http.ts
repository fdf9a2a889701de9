import { Buffer } from "node:buffer";
import type http from "node:http";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import zlib from "node:zlib";
import { drainText } from "./buffers.ts";
import { awaitTurn, largeReplyBytes, leastChunkCost } from "./memory.ts";
import {
  type BodyReader,
  maxReplyBytes,
  type Outgoing,
  type Reply,
  ReplyTooLargeError,
  type Transport,
} from "./transport.ts";

// Importing node:http also loads its WebSocket client, which takes a tenth of the time to start.
const require = createRequire(import.meta.url);

const readBufferBytes = 256 * 1024;

/** Uses node:http, which takes less CPU than fetch. Redirects would leak keys, and are errors. */
export function openHttp(url: URL): Transport {
  const client: typeof http = require(url.protocol === "https:" ? "node:https" : "node:http");
  const agent = new client.Agent({ keepAlive: true, timeout: 30_000 });
  reuseReadBuffers(agent);

  function post(outgoing: Outgoing, mayRepeat: boolean): Promise<http.IncomingMessage> {
    return new Promise((resolve, reject) => {
      const headers = {
        "content-type": "application/json",
        "accept-encoding": "gzip",
        "user-agent": "pg-evm",
        ...outgoing.headers,
        "content-length": Buffer.byteLength(outgoing.body),
      };
      const method = outgoing.path && outgoing.body === "" ? "GET" : "POST";
      const request = client.request(withPath(url, outgoing.path), { method, agent, headers });
      const abort = () => {
        reject(outgoing.signal.reason);
        // Otherwise Deno takes the closed connection for an expired one, and sends the request again.
        request.reusedSocket = false;
        request.destroy();
      };
      outgoing.signal.addEventListener("abort", abort, { once: true });
      request.on("close", () => outgoing.signal.removeEventListener("abort", abort));
      request.on("response", (response) => {
        mayRepeat = false;
        resolve(response);
      });
      // Without a listener, such a request would neither end nor fail.
      request.on("upgrade", (_, socket) => {
        socket.destroy();
        reject(new Error("the server switched protocols"));
      });
      request.on("error", (error: NodeJS.ErrnoException) => {
        // The server may close an idle connection just as we reuse it.
        const wasClosed = request.reusedSocket && error.code === "ECONNRESET";
        if (wasClosed && mayRepeat && !outgoing.signal.aborted) resolve(post(outgoing, false));
        else reject(error);
      });
      request.end(outgoing.body);
    });
  }

  return {
    // Equal requests have equal bodies, which lets middleware cache them.
    takeIds: () => 1,
    async request(outgoing): Promise<Reply> {
      outgoing.signal.throwIfAborted();
      const response = await post(outgoing, true);
      const reader = outgoing.createReader?.(response.statusCode ?? 0) ?? createTextReader();
      const bytes = await readBody(response, reader, outgoing.signal);
      return {
        status: response.statusCode ?? 0,
        headers: Object.fromEntries(
          Object.entries(response.headers).map(([name, value]) => [name, String(value)]),
        ),
        ...reader.end(),
        bytes,
      };
    },
    close: () => agent.destroy(),
  };
}

function withPath(url: URL, path: string | undefined): URL {
  if (!path) return url;
  const longer = new URL(url);
  longer.pathname = url.pathname.replace(/\/*$/, path);
  return longer;
}

/**
 * Has each connection read into one buffer. A new one for every read, which is the default, makes
 * receiving several times as costly. The HTTP parser copies what it passes on.
 */
function reuseReadBuffers(agent: http.Agent): void {
  const connect = agent.createConnection.bind(agent);
  agent.createConnection = (options, onConnection) => {
    const buffer = Buffer.allocUnsafeSlow(readBufferBytes);
    const callback = (size: number) => {
      socket.emit("data", buffer.subarray(0, size));
      return true;
    };
    const reusing = { ...options, onread: { buffer, callback } };
    const socket = connect(reusing, onConnection) as Socket;
    return socket;
  };
}

function createTextReader(): BodyReader {
  const chunks: Buffer[] = [];
  return {
    write: (chunk) => chunks.push(chunk),
    end: () => ({ body: drainText(chunks) }),
  };
}

/** Resolves to the size of the body, once unzipped. */
function readBody(
  response: http.IncomingMessage,
  reader: BodyReader,
  signal: AbortSignal,
): Promise<number> {
  return new Promise((resolve, reject) => {
    const zipped = response.headers["content-encoding"] === "gzip";
    const body = zipped ? response.pipe(zlib.createGunzip({ chunkSize: 128 * 1024 })) : response;
    let endTurn: (() => void) | undefined;
    const fail = (error: unknown) => {
      endTurn?.();
      reject(error);
      response.destroy();
      body.destroy();
    };
    // A paused response would not notice that its request has ended.
    signal.addEventListener("abort", () => endTurn && fail(signal.reason), { once: true });
    let [size, held] = [0, 0];
    body.on("data", (chunk: Buffer) => {
      size += chunk.length;
      held += Math.max(chunk.length, leastChunkCost);
      if (held > maxReplyBytes) return fail(new ReplyTooLargeError());
      reader.write(chunk);
      if (held <= largeReplyBytes || endTurn) return;
      body.pause();
      endTurn = awaitTurn(() => body.resume());
    });
    body.on("end", () => {
      endTurn?.();
      endTurn = undefined;
      resolve(size);
    });
    response.on("error", () => fail(new Error("the connection closed during the reply")));
    body.on("error", fail);
  });
}
