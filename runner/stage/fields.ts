import { Buffer } from "node:buffer";
import type { Hex } from "viem";
import { FieldError } from "./bad-reply-error.ts";
import type { CopyWriter } from "./copy-writer.ts";
import { shortQuantity } from "./hex.ts";

// Readers of the fields of a reply. Each takes the field's name, for the FieldError that it throws.

export type Fields = Readonly<Record<string, unknown>>;

export const hashBytes = 32;
export const addressBytes = 20;
export const bloomBytes = 256;

/** The year 10000 in seconds, and 1978 in milliseconds. */
export const endOfSeconds = 253_402_300_800;
const hexPattern = /^0x[0-9a-f]*$/i;

export function missing(field: string): FieldError {
  return new FieldError(`${field} is missing`);
}

export function invalid(field: string, expected: string, value: unknown): FieldError {
  if (value === undefined || value === null) return missing(field);
  return new FieldError(`${field} should be ${expected}, but is ${describe(value)}`);
}

function describe(value: unknown): string {
  if (typeof value === "object") return Array.isArray(value) ? "a list" : "an object";
  if (typeof value !== "string") return String(value);
  // Free text could be a gateway's message that repeats the API key.
  if (!/^0x/i.test(value)) return "text without 0x";
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
}

/** Nodes say "none" by leaving a field out, with null, or with an empty string of either kind. */
export function isAbsent(value: unknown): boolean {
  return value === undefined || value === null || value === "0x" || value === "";
}

export function isZero(value: unknown): boolean {
  return value === 0 || (typeof value === "string" && /^0x0+$/i.test(value));
}

export function fieldsOf(value: unknown, field: string): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw invalid(field, "an object", value);
}

export function listOf(value: unknown, field: string): readonly unknown[] {
  if (Array.isArray(value)) return value;
  throw invalid(field, "a list", value);
}

export function textOf(value: unknown, field: string): string {
  if (typeof value === "string" && value !== "") return value;
  throw invalid(field, "text", value);
}

/** Reads a hex or JSON number of up to 256 bits. It is a `number` whenever that is exact. */
export function quantity(value: unknown, field: string): number | bigint {
  const short = typeof value === "string" ? shortQuantity(value) : -1;
  if (short >= 0) return short;
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value;
  if (typeof value === "string" && value.length > 2 && hexPattern.test(value)) {
    const rounded = Number(value);
    if (Number.isSafeInteger(rounded)) return rounded;
    const exact = BigInt(value);
    if (exact >> 256n === 0n) return exact;
  }
  throw invalid(field, "a hex number of at most 256 bits", value);
}

export function optionalQuantity(value: unknown, field: string): number | bigint | null {
  return isAbsent(value) ? null : quantity(value, field);
}

/** Reads a quantity that fits a bigint column. */
export function int8(value: unknown, field: string): number | bigint {
  const read = quantity(value, field);
  if (typeof read === "number" || read < 2n ** 63n) return read;
  throw invalid(field, "below 2^63", value);
}

export function optionalInt8(value: unknown, field: string): number | bigint | null {
  return isAbsent(value) ? null : int8(value, field);
}

export function integer(value: unknown, field: string, most = Number.MAX_SAFE_INTEGER): number {
  const read = quantity(value, field);
  if (typeof read === "number" && read <= most) return read;
  throw invalid(field, `at most ${most}`, value);
}

export function int4(value: unknown, field: string): number {
  return integer(value, field, 2 ** 31 - 1);
}

/** In seconds, to the microsecond. Some chains count milliseconds, microseconds or nanoseconds. */
export function timestamp(value: unknown, field: string): number {
  const count = BigInt(quantity(value, field));
  const perSecond = [1n, 1_000n, 1_000_000n, 1_000_000_000n].find(
    (unit) => count / unit < endOfSeconds,
  );
  if (perSecond === undefined) throw invalid(field, "a time before the year 10000", value);
  return Number(count / perSecond) + Number(((count % perSecond) * 1_000_000n) / perSecond) / 1e6;
}

/** Refuses an item that says it belongs to another block. */
export function expectBlock(value: unknown, field: string, block: number): void {
  if (!isAbsent(value) && integer(value, field) !== block) throw invalid(field, `${block}`, value);
}

function notHex(field: string, value: unknown, bytes: number | undefined): FieldError {
  return invalid(field, bytes === undefined ? "hex bytes" : `${bytes} bytes of hex`, value);
}

function hasLength(value: unknown, bytes: number | undefined): value is string {
  if (typeof value !== "string") return false;
  return bytes === undefined ? value.length % 2 === 0 : value.length === 2 + 2 * bytes;
}

/** Returns checked hex in lower case. To store it, `writeHex` is faster. */
export function hexOf(value: unknown, field: string, bytes?: number): Hex {
  if (hasLength(value, bytes) && hexPattern.test(value)) return value.toLowerCase() as Hex;
  throw notHex(field, value, bytes);
}

export function hashOf(value: unknown, field: string): Hex {
  return hexOf(value, field, hashBytes);
}

export function writeHex(out: CopyWriter, value: unknown, field: string, bytes?: number): void {
  if (!hasLength(value, bytes) || !out.hex(value)) throw notHex(field, value, bytes);
}

/** Writes NULL for an absent value. Where any length will do, `0x` is a value. */
export function writeOptionalHex(
  out: CopyWriter,
  value: unknown,
  field: string,
  bytes?: number,
): void {
  if (isAbsent(value) && (bytes !== undefined || value !== "0x")) out.null();
  else writeHex(out, value, field, bytes);
}

export function writeHashes(out: CopyWriter, value: unknown, field: string): void {
  const hashes = isAbsent(value) ? null : listOf(value, field);
  out.byteaArray(hashes?.map((hash) => Buffer.from(hashOf(hash, field).slice(2), "hex")) ?? null);
}

/** Returns a number, which nodes write with or without leading zeros, in exactly `bytes` bytes. */
export function padded(value: unknown, field: string, bytes = 32): Hex {
  const hex = typeof value === "number" ? `0x${quantity(value, field).toString(16)}` : value;
  if (typeof hex === "string" && hex.length <= 2 + 2 * bytes && hexPattern.test(hex)) {
    return `0x${hex
      .slice(2)
      .toLowerCase()
      .padStart(2 * bytes, "0")}`;
  }
  throw invalid(field, `at most ${bytes} bytes of hex`, value);
}

/** The fields that have no column, added to `extra`; null if there are none. */
export function extraOf(
  fields: Fields,
  known: ReadonlySet<string>,
  extra: Record<string, unknown> | null = null,
): Record<string, unknown> | null {
  let all = extra;
  for (const name in fields) {
    if (known.has(name)) continue;
    // With no prototype, a field named __proto__ is a field like any other.
    all ??= Object.create(null) as Record<string, unknown>;
    all[name] = fields[name];
  }
  return all;
}

/** Splits a list of names at white space. */
export function names(list: string): string[] {
  return list.trim().split(/\s+/);
}
