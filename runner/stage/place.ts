import type { Hex } from "viem";
import type { CopyWriter } from "./copy-writer.ts";
import { expectBlock, type Fields, hashOf, isAbsent } from "./fields.ts";

/** The block that rows belong to. */
export type Place = Readonly<{ chainId: bigint; number: number; hash: Hex; timestamp: number }>;

export const placeColumns = ["chain_id", "block_number", "block_time"];

/** Starts a row with `placeColumns`. */
export function startRow(out: CopyWriter, place: Place): void {
  out.row();
  out.int8(place.chainId);
  out.int8(place.number);
  out.timestamptz(place.timestamp);
}

/** Checks the block number that an item names, and adds the hash that it names to `named`. */
export function noteNamedHash(item: Fields, what: string, place: Place, named: Set<Hex>): void {
  expectBlock(item.blockNumber, `${what}.blockNumber`, place.number);
  // Comparing is cheaper than hashing each item's own copy of the string.
  if (item.blockHash === place.hash) named.add(place.hash);
  else if (!isAbsent(item.blockHash)) named.add(hashOf(item.blockHash, `${what}.blockHash`));
}
