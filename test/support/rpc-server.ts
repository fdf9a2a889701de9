// biome-ignore-all lint/suspicious/noExplicitAny: tests reshape JSON-RPC replies freely
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { type WebSocket, WebSocketServer } from "ws";

export type Json = any;
export type RpcCall = { method: string; params: Json[] };

/** What stands behind a server. `answer` returns a result or throws an RpcFailure. */
export type RpcNode = {
  answer(call: RpcCall): Json;
  watchHeads?(onHead: (header: Json) => void): () => void;
};

/** `next` gives a private copy of the honest result, for this call or another. */
export type Interceptor = (call: RpcCall, next: (call?: RpcCall) => Promise<Json>) => Json;

/** Takes over a whole HTTP exchange. `next` gives the honest reply to a request or a batch. */
export type HttpInterceptor = (exchange: {
  payload: Json;
  request: http.IncomingMessage;
  response: http.ServerResponse;
  next: (payload?: Json) => Promise<Json>;
}) => Json;

export class RpcFailure extends Error {
  code: number;
  data?: Json;
  constructor(code: number, message: string, data?: Json) {
    super(message);
    this.code = code;
    this.data = data;
  }
}

export function unsupported(method: string) {
  return new RpcFailure(-32601, `the method ${method} does not exist/is not available`);
}

export type RpcServer = Awaited<ReturnType<typeof serveRpc>>;

/** Serves a node on loopback, over HTTP and WebSocket. The caller closes it. */
export async function serveRpc(node: RpcNode) {
  const calls: RpcCall[] = [];
  const interceptors = new Set<{ method: string; intercept: Interceptor }>();
  const subscriptions = new Map<WebSocket, string>();
  let httpInterceptor: HttpInterceptor | undefined;

  async function answer(call: RpcCall, chain = [...interceptors]): Promise<Json> {
    const index = chain.findLastIndex(({ method }) => method === call.method || method === "*");
    if (index < 0) return node.answer(call);
    return chain[index].intercept(call, async (other = call) =>
      structuredClone(await answer(other, chain.slice(0, index))),
    );
  }

  async function reply(payload: Json, socket?: WebSocket): Promise<Json> {
    if (Array.isArray(payload)) return Promise.all(payload.map((item) => reply(item, socket)));
    const { id, method, params = [] } = payload;
    calls.push({ method, params });
    try {
      const result =
        socket && method === "eth_subscribe" && params[0] === "newHeads"
          ? subscribe(socket)
          : await answer({ method, params });
      return { jsonrpc: "2.0", id, result: result ?? null };
    } catch (error) {
      // Anything else is a fault in the test, which vitest reports as unhandled.
      if (!(error instanceof RpcFailure)) throw error;
      const { code, message, data } = error;
      return { jsonrpc: "2.0", id, error: { code, message, data } };
    }
  }

  function subscribe(socket: WebSocket) {
    const id = `0x${calls.length.toString(16)}`;
    subscriptions.set(socket, id);
    return id;
  }

  const server = http.createServer(async (request, response) => {
    // A killed runner leaves half a request behind.
    const payload = await text(request).then(JSON.parse, () => undefined);
    if (payload === undefined) return;
    rpc.requests += 1;
    const next = (other = payload) => reply(other);
    const body = await (httpInterceptor?.({ payload, request, response, next }) ?? next());
    if (body === undefined) return;
    response.setHeader("content-type", "application/json").end(JSON.stringify(body));
  });

  const sockets = new WebSocketServer({ server });
  sockets.on("connection", (socket) => {
    socket.on("error", () => {}).on("close", () => subscriptions.delete(socket));
    socket.on("message", async (message) => {
      rpc.requests += 1;
      socket.send(JSON.stringify(await reply(JSON.parse(String(message)), socket)));
    });
  });
  const unwatch = node.watchHeads?.((result) => {
    for (const [socket, subscription] of subscriptions) {
      const params = { subscription, result };
      socket.send(JSON.stringify({ jsonrpc: "2.0", method: "eth_subscription", params }));
    }
  });

  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;

  const rpc = {
    url: `http://127.0.0.1:${port}`,
    wsUrl: `ws://127.0.0.1:${port}`,
    /** Every call so far, those in batches too. */
    calls,
    /** How many HTTP requests and socket messages carried them. */
    requests: 0,
    callsTo: (method: string) => calls.filter((call) => call.method === method),
    subscribers: () => subscriptions.size,

    /** Intercepts a method, or "*", before earlier interceptors. Returns its undo. */
    intercept(method: string, intercept: Interceptor) {
      const entry = { method, intercept };
      interceptors.add(entry);
      return () => void interceptors.delete(entry);
    },
    /** The interceptor resolves to the JSON to send, or to nothing if it answers by itself. */
    interceptHttp(intercept: HttpInterceptor) {
      httpInterceptor = async (exchange) => intercept(exchange);
      return () => {
        httpInterceptor = undefined;
      };
    },
    disable(...methods: string[]) {
      for (const method of methods) {
        rpc.intercept(method, () => {
          throw unsupported(method);
        });
      }
    },
    dropSockets() {
      for (const socket of sockets.clients) socket.terminate();
    },
    /** An outage: connections are cut, and refused until `start`. */
    async stop() {
      if (!server.listening) return;
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      rpc.dropSockets();
      await closed;
    },
    async start() {
      await once(server.listen(port, "127.0.0.1"), "listening");
    },
    async close() {
      unwatch?.();
      await rpc.stop();
    },
  };
  return rpc;
}
