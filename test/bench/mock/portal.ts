// The same chain as an SQD Portal, for logs. Like the node, it does not compress its replies.

import { Buffer } from "node:buffer";
import { selector } from "./get-logs.ts";
import { blockHash, blockTime } from "./identity.ts";
import { shapes } from "./shapes.ts";
import { findBlock, type NodeState } from "./state.ts";
import { printList } from "./stencil.ts";

export const portalPath = "/portal";

type Query = { fromBlock: number; toBlock: number; logs?: Record<string, string[]>[] };

const headerOf = (number: number): string =>
  JSON.stringify({ number, hash: blockHash(number), timestamp: blockTime(number) });

export function answerAsPortal(node: NodeState, path: string, body: string): Buffer[] {
  if (path.endsWith("/finalized-head"))
    return [Buffer.from(headerOf(findBlock(node, "finalized") ?? 0))];

  const { fromBlock, toBlock, logs: [filter] = [] }: Query = JSON.parse(body);
  const topics = [0, 1, 2, 3].map((place) => filter?.[`topic${place}`]);
  const select = selector({
    address: filter?.address,
    topics: topics.slice(0, topics.findLastIndex(Boolean) + 1),
  });
  const pieces: Buffer[] = [];
  for (let number = fromBlock; number <= toBlock; number++) {
    const logs = filter ? select(node.chain.block(number)) : [];
    pieces.push(
      Buffer.from(`{"header":${headerOf(number)},"logs":`),
      printList(logs.map((log) => shapes.portalLog(log, number))),
      Buffer.from("}\n"),
    );
  }
  return pieces;
}
