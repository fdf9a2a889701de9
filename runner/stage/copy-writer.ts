import { Buffer } from "node:buffer";
import { free } from "../rpc/transport/buffers.ts";
import { decodeDigits } from "./hex.ts";

const postgresEpoch = 946_684_800;
const byteaOid = 17;
const int4Oid = 23;

/** Hex is decoded faster from bytes than from a string, so all but the longest passes here. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024);
const scratchView = viewOf(scratch);

/** Any escape in JSON text. JSON.stringify escapes a surrogate only if it is alone. */
const jsonEscape = /\\(?:(u0000|ud[89a-f]..)|.)/g;

/**
 * Collects rows in Postgres's binary COPY format. Call `row`, then one method for each column, in
 * order and of the column's exact type. Every method writes NULL for null.
 */
export class CopyWriter {
  readonly columns: readonly string[];
  #bytes: Buffer;
  #view: DataView;
  #size = 0;
  #omitted: { start: number; end: number }[] = [];

  constructor(columns: readonly string[], capacity = 0) {
    this.columns = columns;
    this.#bytes = Buffer.allocUnsafeSlow(capacity);
    this.#view = viewOf(this.#bytes);
  }

  /** Bytes written, which is also the position of whatever is written next. */
  get size(): number {
    return this.#size;
  }

  /** The bytes written, until the next write. */
  get view(): DataView {
    return this.#view;
  }

  /** The bytes between two positions, as `0x…`. */
  hexBetween(start: number, end: number): string {
    return `0x${this.#bytes.toString("hex", start, end)}`;
  }

  /** Makes room for so many more bytes at once, which saves growing in steps. */
  reserve(length: number): void {
    if (this.#size + length > this.#bytes.length) this.#grow(this.#size, this.#size + length);
  }

  /** Forgets what was written from a position on. */
  truncate(size: number): void {
    this.#size = size;
    if (this.#omitted.length > 0) this.#omitted = this.#omitted.filter((span) => span.end <= size);
  }

  /** Frees its memory. It must not be used again. */
  free(): void {
    free(this.#bytes);
  }

  /** Leaves out the whole rows between two positions. */
  omit(start: number, end: number): void {
    if (start < end) this.#omitted.push({ start, end });
  }

  row(): void {
    const at = this.#reserve(2);
    this.#view.setInt16(at, this.columns.length);
  }

  null(): void {
    const at = this.#reserve(4);
    this.#view.setInt32(at, -1);
  }

  bool(value: boolean | null): void {
    if (this.#wroteNull(value)) return;
    const at = this.#field(1);
    this.#view.setInt8(at, value ? 1 : 0);
  }

  int4(value: number | null): void {
    if (this.#wroteNull(value)) return;
    if ((value | 0) !== value) throw new RangeError(`${value} is not a 32-bit integer`);
    const at = this.#field(4);
    this.#view.setInt32(at, value);
  }

  int8(value: number | bigint | null): void {
    if (this.#wroteNull(value)) return;
    const fits =
      typeof value === "number" ? Number.isSafeInteger(value) : BigInt.asIntN(64, value) === value;
    if (!fits) throw new RangeError(`${value} is not an exact 64-bit integer`);

    const at = this.#field(8);
    if (typeof value === "bigint") {
      this.#view.setBigInt64(at, value);
    } else {
      this.#view.setInt32(at, Math.floor(value / 2 ** 32));
      this.#view.setUint32(at + 4, value >>> 0);
    }
  }

  /** Takes seconds since 1970, and keeps a fraction to the microsecond. */
  timestamptz(seconds: number | null): void {
    if (this.#wroteNull(seconds)) return;
    const micros = Math.round((seconds - postgresEpoch) * 1e6);
    const isExact = Number.isSafeInteger(micros);
    this.int8(isExact ? micros : BigInt(Math.round(seconds) - postgresEpoch) * 1_000_000n);
  }

  /** Takes an integer. */
  numeric(value: number | bigint | null): void {
    if (this.#wroteNull(value)) return;
    if (typeof value === "number" && !Number.isSafeInteger(value)) {
      throw new RangeError(`${value} is not an exact integer`);
    }
    if (typeof value === "number" && value >= 0) this.#smallNumeric(value);
    else this.#anyNumeric(value);
  }

  bytea(value: Uint8Array | null): void {
    if (this.#wroteNull(value)) return;
    const at = this.#field(value.length);
    this.#bytes.set(value, at);
  }

  /** Writes `0x…` text as a bytea. Returns false, having written nothing, if it is not hex. */
  hex(value: string): boolean {
    const hasPrefix = value.charCodeAt(0) === 48 && (value.charCodeAt(1) | 32) === 120;
    if (!hasPrefix || value.length % 2 !== 0) return false;
    // In UTF-8, any character beyond ASCII starts with a byte that is no digit.
    const fits = 3 * value.length <= scratch.length;
    const text = fits ? scratchView : viewOf(Buffer.from(value));
    if (fits) scratch.write(value);
    return this.hexDigits(text, 2, value.length);
  }

  /** Like `hex`, for bare digits among bytes of text. */
  hexDigits(text: DataView, start: number, end: number): boolean {
    if ((end - start) % 2 !== 0) return false;
    const at = this.#field((end - start) >> 1);
    const isHex = decodeDigits(text, start, end, this.#view, at);
    if (!isHex) this.#size = at - 4;
    return isHex;
  }

  /** Writes the fields that another writer has between two positions. */
  append(source: CopyWriter, start: number, end: number): void {
    const at = this.#reserve(end - start);
    source.#bytes.copy(this.#bytes, at, start, end);
  }

  /** NUL and lone surrogates, which Postgres refuses, become U+FFFD. */
  text(value: string | null): void {
    if (this.#wroteNull(value)) return;
    const text = value.replaceAll("\0", "\ufffd");
    const at = this.#field(Buffer.byteLength(text));
    this.#bytes.write(text, at);
  }

  /** Takes any JSON value, and cleans its strings as `text` does. */
  jsonb(value: unknown): void {
    if (this.#wroteNull(value ?? null)) return;
    const json = JSON.stringify(value).replace(jsonEscape, (kept, bad) => (bad ? "\ufffd" : kept));
    const formatVersion = "\x01";
    this.text(formatVersion + json);
  }

  byteaArray(values: readonly Uint8Array[] | null): void {
    this.array(byteaOid, values, (value) => this.bytea(value));
  }

  int4Array(values: readonly number[] | null): void {
    this.array(int4Oid, values, (value) => this.int4(value));
  }

  /** The rows, less those omitted, in pieces of at most so many bytes. */
  *chunks(chunkBytes: number): Generator<Buffer> {
    const gaps = this.#omitted.toSorted((a, b) => a.start - b.start);
    let at = 0;
    for (const gap of [...gaps, { start: this.#size, end: this.#size }]) {
      for (; at < gap.start; at += chunkBytes) {
        yield this.#bytes.subarray(at, Math.min(at + chunkBytes, gap.start));
      }
      at = gap.end;
    }
  }

  #anyNumeric(value: number | bigint): void {
    const decimal = String(value < 0 ? -value : value);
    const groups = Math.ceil(decimal.length / 4);
    const at = this.#startNumeric(groups, value < 0);

    // The digits are in base 10,000, and only the first may have fewer than four decimal places.
    let place = 0;
    for (let group = 0; group < groups; group++) {
      const end = decimal.length - 4 * (groups - 1 - group);
      let digit = 0;
      while (place < end) digit = 10 * digit + decimal.charCodeAt(place++) - 48;
      this.#view.setInt16(at + 2 * group, digit);
    }
  }

  #smallNumeric(value: number): void {
    const groups = value < 1e4 ? 1 : value < 1e8 ? 2 : value < 1e12 ? 3 : 4;
    const at = this.#startNumeric(groups, false);
    for (let group = groups - 1, rest = value; group >= 0; group--) {
      const higher = Math.floor(rest / 1e4);
      this.#view.setInt16(at + 2 * group, rest - 1e4 * higher);
      rest = higher;
    }
  }

  /** Writes the header of an integer, and returns the position of its digits. */
  #startNumeric(groups: number, isNegative: boolean): number {
    const at = this.#field(8 + 2 * groups);
    this.#view.setInt16(at, groups);
    this.#view.setInt16(at + 2, groups - 1);
    this.#view.setInt16(at + 4, isNegative ? 0x4000 : 0);
    this.#view.setInt16(at + 6, 0);
    return at + 8;
  }

  array<Value>(oid: number, values: readonly Value[] | null, write: (value: Value) => void): void {
    if (this.#wroteNull(values)) return;
    // Dimensions, whether any is NULL, and the type; then the length and lower bound, if not empty.
    const header = values.length === 0 ? [0, 0, oid] : [1, 0, oid, values.length, 1];
    const at = this.#field(4 * header.length);
    for (const [index, word] of header.entries()) this.#view.setInt32(at + 4 * index, word);
    for (const value of values) write(value);
    this.#view.setInt32(at - 4, this.#size - at);
  }

  #wroteNull(value: unknown): value is null {
    if (value === null) this.null();
    return value === null;
  }

  /** Writes a field's length, and returns the position of its content. */
  #field(length: number): number {
    const at = this.#reserve(4 + length);
    this.#view.setInt32(at, length);
    return at + 4;
  }

  /** May replace the buffer, so call it before reading `#bytes` or `#view`. */
  #reserve(length: number): number {
    const at = this.#size;
    this.#size += length;
    if (this.#size > this.#bytes.length) this.#grow(at, this.#size);
    return at;
  }

  #grow(used: number, needed: number): void {
    const bytes = Buffer.allocUnsafeSlow(Math.max(needed, 2 * this.#bytes.length, 16_384));
    this.#bytes.copy(bytes, 0, 0, used);
    free(this.#bytes);
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
  }
}

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
