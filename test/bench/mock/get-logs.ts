import type { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { blocksWithLogs } from "./chains.ts";
import { quantity } from "./identity.ts";
import { shapes } from "./shapes.ts";
import { findBlock, type NodeState, RpcError } from "./state.ts";
import { type Print, printList } from "./stencil.ts";
import type { Log } from "./templates.ts";

type Alternatives = string | string[] | null | undefined;

export type LogFilter = {
  fromBlock?: string;
  toBlock?: string;
  blockHash?: string;
  address?: Alternatives;
  topics?: Alternatives[] | null;
};

const toSet = (values: Alternatives): Set<string | undefined> =>
  new Set([values ?? []].flat().map((value) => value.toLowerCase()));

/** As in geth: an empty list allows any value, but the log must have a topic in that position. */
function matcher(filter: LogFilter): (log: Log) => boolean {
  const addresses = toSet(filter.address);
  const topics = (filter.topics ?? []).map(toSet);
  return (log) =>
    log.topics.length >= topics.length &&
    (addresses.size === 0 || addresses.has(log.address)) &&
    topics.every((allowed, position) => allowed.size === 0 || allowed.has(log.topics[position]));
}

/** Limits are refused in the words of real providers, which is how clients recognise them. */
export function getLogs(node: NodeState, filter: LogFilter): Buffer {
  const { rangeCap = Infinity, resultCap = Infinity } = node.options;
  const from = findBlock(node, filter.blockHash ?? filter.fromBlock);
  const to = findBlock(node, filter.blockHash ?? filter.toBlock);
  if (from === undefined || to === undefined) {
    if (filter.blockHash) throw new RpcError(-32000, "unknown block");
    throw new RpcError(-32602, "block range extends beyond current head block");
  }
  if (from > to) throw new RpcError(-32602, "invalid block range params");
  if (to - from >= rangeCap) throw new RpcError(-32000, `exceed maximum block range: ${rangeCap}`);

  const matches = matcher(filter);
  const prints: Print[] = [];
  for (const number of blocksWithLogs(node.chain, from, to)) {
    for (const log of node.chain.block(number).logs) {
      if (matches(log)) prints.push(shapes.log(log, number));
    }
    if (prints.length > resultCap) {
      const range = `[${quantity(from)}, ${quantity(Math.max(from, number - 1))}]`;
      const message = `query returned more than ${resultCap} results. Try with this block range ${range}.`;
      throw new RpcError(-32005, message);
    }
  }
  node.tally.serve("logs", hash("md5", JSON.stringify([filter.address, filter.topics])), from, to);
  return printList(prints);
}
