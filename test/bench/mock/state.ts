import type { Chain, ChainSpec } from "./chains.ts";
import { locate } from "./identity.ts";
import type { Tally } from "./tally.ts";

export type NodeOptions = {
  chain: ChainSpec;
  head: number;
  /** Milliseconds added to each request. */
  latency?: number;
  /** The most logs that `eth_getLogs` returns; past it, an error. */
  resultCap?: number;
  /** The most blocks that `eth_getLogs` or `trace_filter` searches; past it, an error. */
  rangeCap?: number;
  keepRequests?: boolean;
};

export type NodeState = { options: NodeOptions; chain: Chain; head: number; tally: Tally };

export class RpcError extends Error {
  code: number;
  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

const tagDepths: Record<string, number> = { latest: 0, pending: 0, safe: 32, finalized: 64 };

export const isTag = (name: unknown): boolean => typeof name === "string" && name in tagDepths;

export type BlockName = string | { blockHash?: string; blockNumber?: string };

/** The number that a tag, quantity or hash names; undefined if there is no such block yet. */
export function findBlock(node: NodeState, name: BlockName = "latest"): number | undefined {
  if (typeof name !== "string") return findBlock(node, name.blockHash ?? name.blockNumber);
  if (name === "earliest") return 0;
  const depth = tagDepths[name];
  if (depth !== undefined) return Math.max(0, node.head - depth);
  const number = name.length === 66 ? locate(name)?.number : Number(name);
  return number !== undefined && number <= node.head ? number : undefined;
}
