import { Buffer } from "node:buffer";
import http from "node:http";
import https from "node:https";
import { promisify } from "node:util";
import zlib from "node:zlib";
import {
  maxReplyBytes,
  type Outgoing,
  type Reply,
  ReplyTooLargeError,
  type Transport,
} from "./transport.ts";

const gunzip = promisify(zlib.gunzip);

/** Uses node:http, which takes far less CPU than fetch. Redirects would leak keys, and are errors. */
export function openHttp(url: URL): Transport {
  const client = url.protocol === "https:" ? https : http;
  const agent = new client.Agent({ keepAlive: true, timeout: 30_000 });

  function post(outgoing: Outgoing, mayRepeat: boolean): Promise<http.IncomingMessage> {
    return new Promise((resolve, reject) => {
      const headers = {
        "content-type": "application/json",
        "accept-encoding": "gzip",
        "user-agent": "pg-evm",
        ...outgoing.headers,
        "content-length": Buffer.byteLength(outgoing.body),
      };
      const request = client.request(url, { method: "POST", agent, headers });
      const abort = () => {
        reject(outgoing.signal.reason);
        // Deno would otherwise take the closed connection for a stale one, and send the request again.
        request.reusedSocket = false;
        request.destroy();
      };
      outgoing.signal.addEventListener("abort", abort, { once: true });
      request.on("close", () => outgoing.signal.removeEventListener("abort", abort));
      request.on("response", (response) => {
        mayRepeat = false;
        resolve(response);
      });
      request.on("error", (error: NodeJS.ErrnoException) => {
        // The server may close an idle connection just as we reuse it.
        const stale = request.reusedSocket && error.code === "ECONNRESET";
        if (stale && mayRepeat && !outgoing.signal.aborted) resolve(post(outgoing, false));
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
      const bytes = await readBody(response);
      const zipped = response.headers["content-encoding"] === "gzip";
      return {
        status: response.statusCode ?? 0,
        headers: Object.fromEntries(
          Object.entries(response.headers).map(([name, value]) => [name, String(value)]),
        ),
        body: (zipped ? await unzip(bytes) : bytes).toString(),
      };
    },
    close: () => agent.destroy(),
  };
}

function readBody(response: http.IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    response.on("data", (chunk: Buffer) => {
      size += chunk.length;
      chunks.push(chunk);
      if (size <= maxReplyBytes) return;
      reject(new ReplyTooLargeError());
      response.destroy();
    });
    response.on("end", () => resolve(Buffer.concat(chunks.splice(0), size)));
    response.on("error", () => reject(new Error("the connection closed during the reply")));
  });
}

async function unzip(bytes: Buffer): Promise<Buffer> {
  try {
    return await gunzip(bytes, { maxOutputLength: maxReplyBytes, chunkSize: 256 * 1024 });
  } catch (error) {
    throw error instanceof RangeError ? new ReplyTooLargeError() : error;
  }
}
