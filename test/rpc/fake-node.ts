import { Buffer } from "node:buffer";
import http from "node:http";
import { gzipSync } from "node:zlib";
import { WebSocketServer } from "ws";

export const hex = (number) => `0x${number.toString(16)}`;

/** Thrown by `onCall` to answer with a JSON-RPC error. */
export const refusal = (message, code = -32000) => ({ code, message });

/**
 * A scriptable node on loopback, over HTTP and WebSocket. `onRequest(calls, response, request)`
 * may answer a whole HTTP request, and says so by returning true. `onCall(call)` may answer one
 * call, or throw its error. `logsIn(block)` is the number of logs in a block.
 */
export async function startNode(settings = {}) {
  const node = {
    chainId: 1,
    head: 1_000_000,
    logsIn: (_block) => 0,
    /** The calls of each request received. */
    requests: [],
    subscribers: new Map(),
    ...settings,
    calls: (method) => node.requests.flat().filter((call) => call.method === method),
    /** The width of each eth_getLogs range received. */
    spans: () => node.calls("eth_getLogs").map(spanOf),
    logs({ fromBlock, toBlock, address }) {
      const logs = [];
      const blocks = node.busyBlocks?.filter((n) => n >= Number(fromBlock) && n <= Number(toBlock));
      const add = (block) => {
        for (let index = 0; index < node.logsIn(block); index++) {
          const emitter = node.emitterOf?.(block, index);
          if (address && !address.includes(emitter)) continue;
          logs.push({ blockNumber: hex(block), logIndex: hex(index) });
        }
      };
      if (blocks) blocks.forEach(add);
      else for (let n = Number(fromBlock); n <= Math.min(Number(toBlock), node.head); n++) add(n);
      return logs;
    },
    announce() {
      for (const [socket, subscription] of node.subscribers) {
        const params = { subscription, result: { number: hex(node.head) } };
        socket.send(JSON.stringify({ jsonrpc: "2.0", method: "eth_subscription", params }));
      }
    },
    dropSockets() {
      for (const socket of sockets.clients) socket.terminate();
    },
    async stop() {
      node.dropSockets();
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
    listen: () => new Promise((resolve) => server.listen(node.port ?? 0, "127.0.0.1", resolve)),
  };

  function result({ method, params }, socket) {
    if (method === "eth_chainId") return hex(node.chainId);
    if (method === "eth_blockNumber") return hex(node.head);
    if (method === "eth_getLogs") return node.logs(params[0]);
    if (method === "eth_subscribe") {
      node.subscribers.set(socket, hex(node.requests.length));
      return node.subscribers.get(socket);
    }
    if (method !== "eth_getBlockByNumber") return { method, params };
    const number = params[0].startsWith("0x") ? Number(params[0]) : node.head;
    return number > node.head ? null : { number: hex(number) };
  }

  node.answer = async (call, socket) => {
    try {
      const scripted = await node.onCall?.(call);
      return {
        jsonrpc: "2.0",
        id: call.id,
        result: scripted === undefined ? result(call, socket) : scripted,
      };
    } catch (error) {
      return { jsonrpc: "2.0", id: call.id, error };
    }
  };

  async function reply(body, socket) {
    if (!Array.isArray(body)) return JSON.stringify(await node.answer(body, socket));
    // Backwards, so that every test also shows that replies are matched by id.
    return JSON.stringify(
      (await Promise.all(body.map((call) => node.answer(call, socket)))).reverse(),
    );
  }

  const server = http.createServer(async (request, response) => {
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
    node.requests.push([body].flat());
    if (await node.onRequest?.([body].flat(), response, request)) return;
    const text = await reply(body);
    if (node.gzip) response.setHeader("content-encoding", "gzip");
    response.end(node.gzip ? gzipSync(text) : text);
  });
  const sockets = new WebSocketServer({ server });
  sockets.on("connection", (socket) => {
    socket.on("close", () => node.subscribers.delete(socket));
    socket.on("message", async (data) => {
      const body = JSON.parse(String(data));
      node.requests.push([body].flat());
      socket.send(await reply(body, socket));
    });
  });

  await node.listen();
  node.port = server.address().port;
  node.url = `http://127.0.0.1:${node.port}`;
  node.socketUrl = `ws://127.0.0.1:${node.port}`;
  return node;
}

export function spanOf({ params: [{ fromBlock, toBlock }] }) {
  return Number(toBlock) - Number(fromBlock) + 1;
}

/** Ends an HTTP request from `onRequest`. */
export function respond(response, status, body, headers = {}) {
  response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
  return true;
}
