import type { CopyWriter } from "./copy-writer.ts";
import {
  addressBytes,
  type Fields,
  fieldsOf,
  hexOf,
  invalid,
  missing,
  names,
  padded,
  writeHex,
} from "./fields.ts";
import { type Place, placeColumns, startRow } from "./place.ts";
import type { Owner } from "./traces.ts";

export const stateDiffColumns = [
  ...placeColumns,
  ...names("tx_index tx_hash address field slot before after"),
];

export const deletionColumns = names("block_number tx_index tx_hash address");

/** A value that may have changed. Absent means zero, or no code. */
export type Change = Readonly<{
  address: string;
  field: "balance" | "nonce" | "code" | "storage";
  slot?: string;
  before: unknown;
  after: unknown;
}>;

const accountFields = ["balance", "nonce", "code"] as const;
const emptyCodeHash = "0xc5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470";

export function stageChanges(
  out: CopyWriter,
  place: Place,
  transaction: Owner,
  changes: Iterable<Change>,
): void {
  for (const { address, field, slot, ...values } of changes) {
    const read = field === "code" ? hexOf : padded;
    const before = read(values.before ?? "0x", `stateDiff.${field}`);
    const after = read(values.after ?? "0x", `stateDiff.${field}`);
    if (before === after) continue;

    startRow(out, place);
    out.int8(transaction.index);
    out.hex(transaction.hash);
    writeHex(out, address, "stateDiff.address", addressBytes);
    out.text(field);
    if (slot === undefined) out.null();
    else out.hex(padded(slot, "stateDiff.slot"));
    out.hex(before);
    out.hex(after);
  }
}

/** Reads one transaction's `stateDiff`. */
export function* parityChanges(stateDiff: unknown): Generator<Change> {
  for (const [address, item] of Object.entries(fieldsOf(stateDiff, "stateDiff"))) {
    const account = fieldsOf(item, "stateDiff.account");
    for (const field of accountFields) {
      yield { address, field, ...readDelta(account[field] ?? "=", `stateDiff.${field}`) };
    }
    for (const [slot, delta] of Object.entries(storageOf(account))) {
      yield { address, field: "storage", slot, ...readDelta(delta, "stateDiff.storage") };
    }
  }
}

function readDelta(value: unknown, field: string): Pick<Change, "before" | "after"> {
  if (value === "=") return { before: null, after: null };
  const delta = fieldsOf(value, field);
  if ("+" in delta || "-" in delta) return { before: delta["-"], after: delta["+"] };
  if (!("*" in delta)) throw invalid(field, "one of =, +, - and *", value);
  const { from, to } = fieldsOf(delta["*"], field);
  if (from === undefined || to === undefined) throw missing(`from or to of ${field}`);
  return { before: from, after: to };
}

/** Reads one transaction's result from prestateTracer in diff mode. */
export function* gethChanges(result: unknown): Generator<Change> {
  const { pre, post } = sidesOf(result);
  for (const address of keysOf(pre, post)) {
    const isDeleted = !(address in post);
    const old = fieldsOf(pre[address] ?? {}, "prestate.account");
    const changed = fieldsOf(post[address] ?? {}, "prestate.account");
    for (const field of accountFields) {
      // An account's field is left out when unchanged, and code also when it was cleared.
      const isCleared = isDeleted || (field === "code" && changed.codeHash === emptyCodeHash);
      const after = changed[field] ?? (isCleared ? null : old[field]);
      yield { address, field, before: old[field], after };
    }
    // A slot is listed only if it changed, and is left out of the side on which it is zero.
    const [before, after] = [storageOf(old), storageOf(changed)];
    for (const slot of keysOf(before, after)) {
      yield { address, field: "storage", slot, before: before[slot], after: after[slot] };
    }
  }
}

/** Notes the accounts that prestateTracer shows as deleted. SQL decides whether they were. */
export function stageDeletions(
  out: CopyWriter,
  place: Place,
  transaction: Owner,
  result: unknown,
): void {
  const { pre, post } = sidesOf(result);
  for (const address of Object.keys(pre)) {
    if (address in post) continue;
    out.row();
    out.int8(place.number);
    out.int8(transaction.index);
    out.hex(transaction.hash);
    writeHex(out, address, "stateDiff.address", addressBytes);
  }
}

function sidesOf(result: unknown): Readonly<{ pre: Fields; post: Fields }> {
  const { pre, post } = fieldsOf(result, "prestate");
  // A node that ignores diffMode gives neither, and must not pass for "nothing changed".
  return { pre: fieldsOf(pre, "prestate.pre"), post: fieldsOf(post, "prestate.post") };
}

function storageOf(account: Fields): Fields {
  return fieldsOf(account.storage ?? {}, "stateDiff.storage");
}

function keysOf(first: Fields, second: Fields): Set<string> {
  return new Set([...Object.keys(first), ...Object.keys(second)]);
}
