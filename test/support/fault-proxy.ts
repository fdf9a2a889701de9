import { setTimeout as sleep } from "node:timers/promises";
import { quantity } from "./block-source.ts";
import { restartLogIndex } from "./odd-nodes.ts";
import {
  type HttpInterceptor,
  type Json,
  type RpcCall,
  RpcFailure,
  type RpcNode,
  serveRpc,
} from "./rpc-server.ts";
import { digest } from "./scripted-block.ts";

export type Random = ReturnType<typeof seededRandom>;

/** The same seed and stream give the same numbers. */
export function seededRandom(seed: number, stream: string) {
  let draws = 0;
  const fraction = () => Number(digest(`${seed} ${stream} ${draws++}`).slice(0, 10)) / 2 ** 32;
  const between = (low: number, high: number) => low + Math.floor(fraction() * (high - low + 1));
  return {
    between,
    chance: (probability: number) => fraction() < probability,
    pick: <T>(items: readonly T[]) => items[between(0, items.length - 1)],
  };
}

const foreign = digest("another branch");
const each = (items: Json[], change: object) => items.map((item) => ({ ...item, ...change }));
const refuse = (code: number, message: string) => () => {
  throw new RpcFailure(code, message);
};

const exchangeFaults: Record<string, HttpInterceptor> = {
  "connection dropped": ({ response }) => void response.destroy(),
  "HTTP 429": ({ response }) => void response.writeHead(429).end("Too Many Requests"),
  "HTTP 502 with HTML": ({ response }) => void response.writeHead(502).end("<h1>Bad Gateway</h1>"),
  "HTTP 200 with text": ({ response }) => void response.end("upstream connect error"),
  "body cut short": async ({ response, next }) => {
    response.end(JSON.stringify(await next()).slice(0, -9));
  },
  "late answer": async ({ next }) => sleep(700, await next()),
  "batch reversed": async ({ next }) => {
    const reply = await next();
    return Array.isArray(reply) ? reply.reverse() : reply;
  },
  "reply missing from batch": async ({ next }) => {
    const reply = await next();
    return Array.isArray(reply) ? reply.slice(1) : [];
  },
};

type CallFault = {
  applies: (call: RpcCall, result: Json) => boolean;
  bend: (result: Json, ask: (call: RpcCall) => Promise<Json>) => Json;
};
const listFrom = (method: RegExp) => (call: RpcCall, result: Json) =>
  method.test(call.method) && result?.length > 0;
const logs = listFrom(/eth_getLogs/);
const receipts = listFrom(/eth_getBlockReceipts/);
const parts = listFrom(/eth_getBlockReceipts|trace_block/);
const traces = listFrom(/trace_block|trace_replayBlock|debug_traceBlock/);
const hashIn = (trace: Json) => trace.transactionHash ?? trace.txHash;

/** Each can be told from the truth. A lie that agrees with everything else is not among them. */
const callFaults: Record<string, CallFault> = {
  "internal error": { applies: () => true, bend: refuse(-32603, "internal error") },
  "unheard-of error": { applies: () => true, bend: refuse(-31999, "gremlins in shard 7") },
  "null answer": { applies: ({ method }) => method !== "eth_chainId", bend: () => null },
  "logs duplicated": { applies: logs, bend: (all) => [...all, all[0]] },
  "removed logs": {
    applies: logs,
    bend: (all) => [...each(all.slice(0, 2), { removed: true, blockHash: foreign }), ...all],
  },
  "logs cut at 100": {
    applies: (call, all) => logs(call, all) && all.length > 100,
    bend: (all) => all.slice(0, 100),
  },
  "too many logs": {
    applies: logs,
    bend: refuse(-32005, "query returned more than 10000 results"),
  },
  "logs not indexed yet": {
    applies: (call, all) => logs(call, all) && call.params[0].blockHash,
    bend: () => [],
  },
  "a log left out": {
    applies: (call, all) => logs(call, all) && call.params[0].blockHash,
    bend: (all) => all.toSpliced(all.length >> 1, 1),
  },
  "logs in a transaction that is not there": {
    applies: (call, all) => logs(call, all) && call.params[0].blockHash,
    bend: (all) => each(all, { transactionIndex: "0x63" }),
  },
  "log indexes restart in each receipt": {
    applies: receipts,
    bend: (all) => all.map(restartLogIndex),
  },
  "receipts all at index 0": {
    applies: receipts,
    bend: (all) => each(all, { transactionIndex: "0x0" }),
  },
  "a receipt left out": { applies: receipts, bend: (all) => all.toSpliced(all.length >> 1, 1) },
  "receipts or traces empty": { applies: parts, bend: () => [] },
  "receipts or traces of another branch": {
    applies: parts,
    bend: (all) => each(all, { blockHash: foreign, status: "0x0", error: "Reverted" }),
  },
  "traces all at position 0": {
    applies: traces,
    bend: (all) => each(all, { transactionPosition: 0 }),
  },
  "traces reversed": { applies: traces, bend: (all) => all.toReversed() },
  "traces repeated": { applies: traces, bend: (all) => [...all, ...all] },
  "traces lack a transaction": {
    applies: traces,
    bend: (all) => all.filter((item: Json) => hashIn(item) !== hashIn(all[all.length >> 1])),
  },
  "tracer fails on one transaction": {
    applies: listFrom(/debug_traceBlock/),
    bend: ([first, ...rest]) => [{ txHash: first.txHash, error: "execution timeout" }, ...rest],
  },
  "block before the one asked for": {
    applies: ({ method, params }, block) => /ByNumber/.test(method) && params[0] > 0 && block,
    bend: (block, ask) => ask({ method: "eth_getBlockByHash", params: [block.parentHash, true] }),
  },
};

/** Serves a node as a bad provider would, and calls `onFault` with the kind of each fault. */
export async function startFaultProxy(
  node: RpcNode,
  options: { random: Random; rate: number; onFault: (kind: string) => void },
) {
  const { random, onFault } = options;
  let { rate } = options;
  const server = await serveRpc(node);

  server.intercept("*", async (call, next) => {
    // A long run would otherwise keep every call.
    server.calls.length = 0;
    const result = await next();
    // Few calls ask for logs, and most can go wrong there.
    if (!random.chance(logs(call, result) ? 5 * rate : rate)) return result;
    const fitting = Object.entries(callFaults).filter(([, fault]) => fault.applies(call, result));
    const [kind, { bend }] = random.pick(fitting);
    onFault(kind);
    return bend(result, next);
  });
  server.interceptHttp((exchange) => {
    if (!random.chance(rate)) return exchange.next();
    const [kind, inject] = random.pick(Object.entries(exchangeFaults));
    onFault(kind);
    return inject(exchange);
  });

  return Object.assign(server, {
    /** No more random faults from now on. */
    calm() {
      rate = 0;
    },
  });
}

/** The node as it was `blocks` ago: null for newer blocks, and only the logs that it had. */
export function lagBehind(node: RpcNode, blocks: number): RpcNode {
  return {
    async answer({ method, params }) {
      const newest = await node.answer({ method: "eth_blockNumber", params: [] });
      const head = Math.max(0, newest - blocks);
      if (method === "eth_blockNumber") return quantity(head);
      const asked = params.map((param) => (param === "latest" ? quantity(head) : param));
      const result = await node.answer({ method, params: asked });
      const isAhead = (item: Json) => (item?.blockNumber ?? item?.number) > head;
      if (method === "eth_getLogs") return result.filter((log: Json) => !isAhead(log));
      return [result].flat().some(isAhead) ? null : result;
    },
  };
}
