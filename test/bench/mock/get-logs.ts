import type { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { memoize } from "../shared.ts";
import { blocksWithLogs } from "./chains.ts";
import { quantity } from "./identity.ts";
import { shapes } from "./shapes.ts";
import { findBlock, type NodeState, RpcError } from "./state.ts";
import { type Print, printList } from "./stencil.ts";
import type { Log, Template } from "./templates.ts";

type Alternatives = string | string[] | null | undefined;

export type LogFilter = {
  fromBlock?: string;
  toBlock?: string;
  blockHash?: string;
  address?: Alternatives;
  topics?: Alternatives[] | null;
};

const toList = (values: Alternatives): string[] =>
  [values ?? []].flat().map((value) => value.toLowerCase());

// Addresses are compared as small integers: a factory's clients send thousands in each filter.
let addressCount = 0;
const idOf = memoize((_address: string) => addressCount++);
export const emitterIds = memoize((template: Template) =>
  template.logs.map(({ address }) => idOf(address)),
);

/** As in geth: an empty list allows any value, but the log must have a topic in that position. */
export function selector(filter: LogFilter): (template: Template) => Log[] {
  const emitters = new Set(toList(filter.address).map(idOf));
  const topics = (filter.topics ?? []).map((values) => new Set<unknown>(toList(values)));
  const hasTopics = (log: Log): boolean =>
    log.topics.length >= topics.length &&
    topics.every((allowed, position) => allowed.size === 0 || allowed.has(log.topics[position]));
  return (template) => {
    const ids = emitterIds(template);
    return template.logs.filter(
      (log, index) => (emitters.size === 0 || emitters.has(ids[index] as number)) && hasTopics(log),
    );
  };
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

  const select = selector(filter);
  const prints: Print[] = [];
  for (const number of blocksWithLogs(node.chain, from, to)) {
    for (const log of select(node.chain.block(number))) prints.push(shapes.log(log, number));
    if (prints.length > resultCap) {
      const range = `[${quantity(from)}, ${quantity(Math.max(from, number - 1))}]`;
      const message = `query returned more than ${resultCap} results. Try with this block range ${range}.`;
      throw new RpcError(-32005, message);
    }
  }
  node.tally.serve("logs", hash("md5", JSON.stringify([filter.address, filter.topics])), from, to);
  return printList(prints);
}
