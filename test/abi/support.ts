import { pad, toHex } from "viem";
import { afterAll, test as base, beforeAll } from "vitest";
import { createDatabase } from "../support/database.ts";

/** Decoding writes nothing, so the tests of a file share one database. */
export function testWithSharedDatabase() {
  let database = null;
  beforeAll(async () => {
    database = await createDatabase();
  });
  afterAll(() => database.drop());
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  return base.extend({ sql: ({}, use) => use(database.sql) });
}

export const alice = "0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48";
export const bob = "0xde0B295669a9FD93d5F28D9Ec85E40f4cb697BAe";
export const transfer = "event Transfer(address indexed from, address indexed to, uint256 value)";

export const bytes = (hex) => (hex == null ? null : Buffer.from(hex.slice(2), "hex"));
export const word = (value) => pad(typeof value === "string" ? value.toLowerCase() : toHex(value));
export const words = (...values) => `0x${values.map((value) => word(value).slice(2)).join("")}`;

export function decoders(
  sql,
  abi,
  { dataset = "logs", filter = undefined, subscription = "s" } = {},
) {
  const text = typeof abi === "string" ? abi : JSON.stringify(abi);
  const json = filter === undefined ? null : JSON.stringify(filter);
  return sql`
    select * from evm_private.abi_decoders(${subscription}, ${dataset}, ${text}, ${json}::text::jsonb)
  `;
}

/** SQL for a column as JSON, with numbers as strings so that none is rounded on its way here. */
function asJson({ type, value }) {
  if (type === "jsonb" || type.startsWith("boolean")) return `to_jsonb(${value})`;
  return `to_jsonb((${value})::${type.endsWith("[]") ? "text[]" : "text"})`;
}

/** Evaluates a decoder's SQL over one row. Bytes come back as `\x…`. */
export async function evaluate(sql, decoder, row) {
  const values = decoder.columns.map((column) => `'${column.name}', ${asJson(column)}`);
  const typed = decoder.columns.map(
    ({ type, value }) => `pg_typeof(${value}) = '${type}'::regtype`,
  );
  const [topic0, topic1, topic2, topic3] = row.topics ?? [];
  const [result] = await sql.unsafe(
    `with source (topic0, topic1, topic2, topic3, data, input, output, reverted, error) as materialized (
       values ($1::bytea, $2::bytea, $3::bytea, $4::bytea, $5::bytea, $6::bytea, $7::bytea, $8::boolean, $9::text)
     )
     select ${decoder.matches} as matches, ${decoder.fits} as fits, ${decoder.condition} as condition,
            case when not ${decoder.fits} then ${decoder.problem} end as problem,
            case when ${decoder.fits} then jsonb_build_object(${values}) end as values,
            case when ${decoder.fits} then true = all (array[${typed}]::boolean[]) end as typed
     from source`,
    [
      ...[topic0, topic1, topic2, topic3, row.data, row.input, row.output].map(bytes),
      row.reverted ?? false,
      row.error ?? null,
    ],
  );
  return result;
}

/** Evaluates the only entry of an ABI. A log's `topics` follow the event's own topic0. */
export async function decodeRow(sql, abi, row, options = {}) {
  const [decoder] = await decoders(sql, abi, options);
  const topics = [`0x${decoder.selector.toString("hex")}`, ...(row.topics ?? [])];
  return evaluate(sql, decoder, { ...row, topics });
}
