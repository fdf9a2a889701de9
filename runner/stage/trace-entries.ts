import type { Hex } from "viem";
import { FieldError } from "./bad-reply-error.ts";
import { type Fields, hashOf, isAbsent, isZero } from "./fields.ts";

/** What a tracer says of one transaction. */
export type Entry = Readonly<{
  hash: Hex | null;
  /** The place that the node gives it, if it gives one. */
  position?: number;
  /** A tree or a list of frames, or a state diff. Absent if the tracer failed. */
  result?: unknown;
  error?: string | null;
}>;

export type TraceReply = Readonly<{
  entries: readonly Entry[];
  rewards?: readonly Fields[];
  /** The items that may say which block they are of. */
  items?: readonly Fields[];
}>;

/** Some nodes give a zero hash for none. */
export function namedHash(value: unknown, field: string): Hex | null {
  return isAbsent(value) || isZero(value) ? null : hashOf(value, field);
}

/**
 * Puts each entry at its transaction's position in the body. Those of transactions that the body
 * does not list follow it. `mayLack` tells the positions that a tracer may have passed over.
 */
export function placeEntries(
  hashes: readonly Hex[],
  entries: readonly Entry[],
  mayLack: (position: number) => boolean,
): Map<number, Entry> {
  const positionsOf = new Map<Hex, number[]>();
  for (const [position, hash] of hashes.entries()) {
    positionsOf.set(hash, [...(positionsOf.get(hash) ?? []), position]);
  }
  const placed = new Map<number, Entry>();
  let unlisted = hashes.length;

  for (const entry of entries) {
    if (entry.hash === null) continue;
    const positions = positionsOf.get(entry.hash) ?? [unlisted++];
    positionsOf.set(entry.hash, positions);
    // A body may list one hash twice. Beyond that, an entry is a repeat.
    const position = positions.find((at) => !placed.has(at)) ?? (positions.at(-1) as number);
    const earlier = placed.get(position);
    if (earlier?.result === undefined) placed.set(position, entry);
    else if (entry.result !== undefined && !isSame(earlier.result, entry.result)) {
      throw new FieldError(`it has two different results for transaction ${entry.hash}`);
    }
  }

  const nameless = entries.filter((entry) => entry.hash === null);
  if (nameless.length === 0) return placed;
  const open = [...hashes.keys()].filter((position) => !placed.has(position));
  // With no hash and no position, only a full count shows which transaction an entry is of.
  const inOrder = [open, open.filter((position) => !mayLack(position))].find(
    ({ length }) => length === nameless.length,
  );
  for (const [order, entry] of nameless.entries()) {
    const position = inOrder?.[order] ?? entry.position;
    if (position !== undefined && open.includes(position)) placed.set(position, entry);
    else throw new FieldError(`it has ${entries.length} entries for ${hashes.length} transactions`);
  }
  return placed;
}

export function isSame(one: unknown, other: unknown): boolean {
  return JSON.stringify(one) === JSON.stringify(other);
}
