// The mock node's process: JSON-RPC over HTTP and WebSocket on loopback, steered over IPC.

import { Buffer } from "node:buffer";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { type WebSocket, WebSocketServer } from "ws";
import { giveBack } from "./buffers.ts";
import { blocksWithLogs, buildChain, type Chain } from "./chains.ts";
import { emitterIds } from "./get-logs.ts";
import { answer, type Call } from "./methods.ts";
import { answerAsPortal, portalPath } from "./portal.ts";
import { shapes } from "./shapes.ts";
import type { NodeOptions, NodeState } from "./state.ts";
import { printOne } from "./stencil.ts";
import { createTally } from "./tally.ts";

export type Order = { type: "reset"; options: NodeOptions } | { type: "mine" } | { type: "usage" };

let node: NodeState;
const headListeners = new Set<WebSocket>();
const subscriptionId = "0x1";

function reply(request: Call | Call[]): Buffer[] {
  const pieces = Array.isArray(request)
    ? ["[", ...request.flatMap((call, index) => [index ? "," : "", ...answer(node, call)]), "]"]
    : answer(node, request);
  return pieces.map((piece) => (typeof piece === "string" ? Buffer.from(piece) : piece));
}

function afterLatency(action: () => void): void {
  if (node.options.latency) setTimeout(action, node.options.latency);
  else action();
}

const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
  const chunks: Buffer[] = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => {
    const { method, url = "" } = request;
    const isPortal = url.startsWith(portalPath);
    if (method !== "POST" && !isPortal) return response.writeHead(405).end();
    const body = Buffer.concat(chunks).toString();
    if (node.options.keepRequests) node.tally.usage.requests.push(body);
    afterLatency(() => {
      const pieces = isPortal ? answerAsPortal(node, url, body) : reply(JSON.parse(body));
      const length = pieces.reduce((total, piece) => total + piece.length, 0);
      response.writeHead(200, { "content-type": "application/json", "content-length": length });
      response.cork();
      for (const piece of pieces) response.write(piece);
      response.end(() => giveBack(pieces));
    });
  });
});

new WebSocketServer({ server }).on("connection", (socket) => {
  socket.on("close", () => headListeners.delete(socket));
  socket.on("error", () => socket.terminate());
  socket.on("message", (message) => {
    const request = JSON.parse(message.toString());
    const confirm = (result: unknown) =>
      socket.send(JSON.stringify({ jsonrpc: "2.0", id: request.id, result }));
    if (request.method === "eth_subscribe" && request.params[0] === "newHeads") {
      headListeners.add(socket);
      confirm(subscriptionId);
    } else if (request.method === "eth_unsubscribe") confirm(headListeners.delete(socket));
    else {
      afterLatency(() => {
        const pieces = reply(request);
        socket.send(Buffer.concat(pieces), { binary: false });
        giveBack(pieces);
      });
    }
  });
});

/** Builds ahead of time the caches that a chain has many of, so that no tool pays for them. */
function warmUp(chain: Chain, head: number): Chain {
  for (const number of blocksWithLogs(chain, 1, head)) {
    const template = chain.block(number);
    emitterIds(template);
    shapes.header(template, number);
    for (const log of template.logs) shapes.log(log, number);
    if (chain.busyBlocks) shapes.traces(template, number);
  }
  return chain;
}

function obey(order: Order): unknown {
  switch (order.type) {
    case "reset": {
      const { options } = order;
      const chain = node?.chain ?? warmUp(buildChain(options.chain), options.head);
      node = { options, chain, head: options.head, tally: createTally() };
      return (server.address() as AddressInfo).port;
    }
    case "mine": {
      node.head++;
      const head = printOne(shapes.newHead(node.chain.block(node.head), node.head));
      const params = `{"subscription":"${subscriptionId}","result":${head}}`;
      for (const socket of headListeners) {
        socket.send(`{"jsonrpc":"2.0","method":"eth_subscription","params":${params}}`);
      }
      return node.head;
    }
    case "usage":
      return node.tally.usage;
  }
}

server.listen({ host: "127.0.0.1", port: 0, backlog: 8192 }, () => {
  process.on("message", (order: Order) => process.send?.(obey(order)));
});
process.on("disconnect", () => process.exit());
