import type { Hex } from "viem";
import type { LogFilter } from "../rpc/protocol/types.ts";
import { isObject } from "../rpc/transport/transport.ts";

type Bits = readonly number[];

/** Enough for the children of a large factory. */
const mostCached = 200_000;
const cachedBits = new Map<Hex, Bits>();

/** Returns a test of whether a block with a given bloom may hold a log that matches the filter. */
export async function bloomTest(filter: LogFilter): Promise<(bloom: Hex) => boolean> {
  const { keccak256 } = await import("viem/utils");
  const bitsOf = (value: Hex): Bits => {
    let bits = cachedBits.get(value);
    if (bits === undefined) {
      bits = bloomBits(keccak256(value));
      if (cachedBits.size >= mostCached) cachedBits.clear();
      cachedBits.set(value, bits);
    }
    return bits;
  };

  const positions = [filter.address, ...(filter.topics ?? [])].flatMap((values) =>
    values?.length ? [values] : [],
  );
  // Hashing on demand spares most of a long list, of which some value is soon admitted.
  return (bloom) =>
    positions.every((values) =>
      values.some((value) => bitsOf(value).every((bit) => hasBit(bloom, bit))),
    );
}

/** Whether these logs, as a node wrote them, set every bit of the bloom. */
export async function explainsBloom(logs: readonly unknown[], bloom: Hex): Promise<boolean> {
  const { isHex, keccak256 } = await import("viem/utils");
  const values = logs.filter(isObject).flatMap(({ address, topics }) => [address, topics].flat());
  let unexplained = BigInt(bloom);
  for (const value of new Set(values)) {
    for (const bit of isHex(value) ? bloomBits(keccak256(value)) : []) {
      unexplained &= ~(1n << BigInt(bit));
    }
  }
  return unexplained === 0n;
}

/** The three bits that a value with this hash sets, counted from the bloom's end. */
export function bloomBits(hash: Hex): Bits {
  return [2, 6, 10].map((at) => Number.parseInt(hash.slice(at, at + 4), 16) % 2048);
}

function hasBit(bloom: Hex, bit: number): boolean {
  const digit = Number.parseInt(bloom.charAt(bloom.length - 1 - (bit >> 2)), 16);
  return (digit & (1 << (bit & 3))) !== 0;
}
