// What eth_call can reach: tokens' balances, pairs' reserves, and Multicall3.

import { memoize, times } from "../shared.ts";
import type { Chain } from "./chains.ts";
import { addressAt, integerAt, words } from "./events.ts";
import { scramble } from "./identity.ts";
import { nativeMovesOf, netChanges, tokenMovesOf } from "./ledger.ts";
import { type BlockName, findBlock, type NodeState, RpcError } from "./state.ts";

const ledgerAt = memoize((chain: Chain) =>
  memoize((number: number) =>
    netChanges(chain, number, (block) => [...nativeMovesOf(block), ...tokenMovesOf(block)]),
  ),
);

function numberOf(node: NodeState, block: BlockName): number {
  const number = findBlock(node, block);
  if (number === undefined) throw new RpcError(-32000, "header not found");
  return number;
}

export const netChange = (node: NodeState, token: string, holder: string, block: BlockName) =>
  ledgerAt(node.chain)(numberOf(node, block)).get(`${token}|${holder}`.toLowerCase()) ?? 0n;

export const reservesOf = (pair: string, block: number): bigint[] =>
  times(2, (side) => BigInt(scramble(block, Number(pair.slice(0, 8)) + side)) * 10n ** 12n);

function aggregate3(node: NodeState, data: string, block: BlockName): string {
  const numberAt = (word: number) => Number(integerAt(data, word));
  const items = times(numberAt(1), (index) => {
    const item = 2 + numberAt(2 + index) / 32;
    const input = item + numberAt(item + 2) / 32;
    const start = 2 + 64 * (input + 1);
    const call = `0x${data.slice(start, start + 2 * numberAt(input))}`;
    const output = callContract(node, addressAt(data, item), call, block).slice(2);
    return words(1, 64, output.length / 2).slice(2) + output;
  });
  let offset = 32 * items.length;
  const offsets = items.map((item) => {
    offset += item.length / 2;
    return offset - item.length / 2;
  });
  return words(32, items.length, ...offsets) + items.join("");
}

export function callContract(node: NodeState, to: string, input: string, block: BlockName): string {
  const data = `0x${input.slice(10)}`;
  switch (input.slice(0, 10)) {
    case "0x70a08231": {
      const balance = netChange(node, to, addressAt(data), block);
      // Repeated blocks spend tokens that nobody minted; only the holders' chain keeps true books.
      return words(balance < 0n ? 0n : balance);
    }
    case "0x0902f1ac":
      return words(...reservesOf(to.toLowerCase(), numberOf(node, block)));
    case "0x82ad56cb":
      return aggregate3(node, data, block);
    default:
      throw new RpcError(3, "execution reverted");
  }
}
