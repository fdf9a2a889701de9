import { Buffer } from "node:buffer";
import type { ParquetWriter } from "hyparquet-writer";
import type { CopyWriter } from "../stage/copy-writer.ts";

type SchemaElement = ParquetWriter["schema"][number];

/** A column as evm_private.archive_columns describes it, with its type in Postgres. */
export type Column = Readonly<{ name: string; type: string }>;

type Codec = Readonly<{
  element: Omit<SchemaElement, "name">;
  /** From a field of a binary COPY, in which numeric and jsonb come as text, to Parquet's value. */
  read(bytes: Buffer, start: number, end: number): unknown;
  /** From Parquet's value, in which text is bytes, to a field of a binary COPY. */
  write(out: CopyWriter, value: never): void;
}>;

const postgresEpochMicros = 946_684_800_000_000n;

const text: Codec = {
  element: { type: "BYTE_ARRAY", converted_type: "UTF8" },
  read: (bytes, start, end) => bytes.toString("utf8", start, end),
  write: (out, value) => out.bytea(value),
};

const codecs: Readonly<Record<string, Codec>> = {
  text,
  boolean: {
    element: { type: "BOOLEAN" },
    read: (bytes, start) => bytes[start] === 1,
    write: (out, value) => out.bool(value),
  },
  integer: {
    element: { type: "INT32" },
    read: (bytes, start) => bytes.readInt32BE(start),
    write: (out, value) => out.int4(value),
  },
  bigint: {
    element: { type: "INT64" },
    read: (bytes, start) => bytes.readBigInt64BE(start),
    write: (out, value) => out.int8(value),
  },
  "timestamp with time zone": {
    element: {
      type: "INT64",
      converted_type: "TIMESTAMP_MICROS",
      logical_type: { type: "TIMESTAMP", isAdjustedToUTC: true, unit: "MICROS" },
    },
    read: (bytes, start) => bytes.readBigInt64BE(start) + postgresEpochMicros,
    write: (out, micros: bigint) => out.int8(micros - postgresEpochMicros),
  },
  bytea: {
    element: { type: "BYTE_ARRAY" },
    read: (bytes, start, end) =>
      new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start),
    write: (out, value) => out.bytea(value),
  },
  // Parquet's decimals are read as doubles beyond 38 digits, and a uint256 has 78.
  numeric: { ...text, write: writeDecimal },
  jsonb: { ...text, write: (out, json) => out.text(`\x01${decodeText(json)}`) },
};

const elementOids: Readonly<Record<string, number>> = {
  "boolean[]": 16,
  "bytea[]": 17,
  "bigint[]": 20,
  "integer[]": 23,
  "text[]": 25,
  "numeric[]": 1700,
};

export function parquetSchema(columns: readonly Column[]): SchemaElement[] {
  const elements = columns.flatMap((column): SchemaElement[] => {
    const { name } = column;
    const value = { ...codecOf(column).element, repetition_type: "OPTIONAL" } as const;
    if (!column.type.endsWith("[]")) return [{ name, ...value }];
    return [
      { name, repetition_type: "OPTIONAL", converted_type: "LIST", num_children: 1 },
      { name: "list", repetition_type: "REPEATED", num_children: 1 },
      { name: "element", ...value },
    ];
  });
  return [{ name: "root", num_children: columns.length }, ...elements];
}

export function fieldReader(column: Column): Codec["read"] {
  const { read } = codecOf(column);
  if (!column.type.endsWith("[]")) return read;
  return (bytes, start, end) => {
    const values: unknown[] = [];
    // After three words of header come two for each dimension, of which an empty array has none.
    for (let at = start + 12 + 8 * bytes.readInt32BE(start); at < end; ) {
      const length = bytes.readInt32BE(at);
      at += 4;
      values.push(length < 0 ? null : read(bytes, at, at + length));
      at += Math.max(length, 0);
    }
    return values;
  };
}

export function fieldWriter(column: Column): Codec["write"] {
  const { write } = codecOf(column);
  if (!column.type.endsWith("[]")) return write;
  const oid = elementOids[column.type];
  if (!oid) throw unsupported(column);
  return (out, values: never[]) => out.array(oid, values, (value) => write(out, value));
}

/** The ABI types fixed and ufixed have a fraction. */
function writeDecimal(out: CopyWriter, bytes: Uint8Array): void {
  const [whole, fraction = ""] = decodeText(bytes).split(".");
  const groups = Math.ceil(fraction.length / 4);
  const start = out.size;
  out.numeric(BigInt(whole + fraction.padEnd(4 * groups, "0")));
  // Its weight, which places the point in base 10,000, and its scale.
  out.view.setInt16(start + 6, out.view.getInt16(start + 6) - groups);
  out.view.setInt16(start + 10, fraction.length);
}

function codecOf(column: Column): Codec {
  const codec = codecs[column.type.replace("[]", "")];
  if (!codec) throw unsupported(column);
  return codec;
}

function unsupported({ name, type }: Column): Error {
  return new Error(`column ${name} is of type ${type}, which an archive cannot hold`);
}

function decodeText(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
}
