// A time counts only if the rows are right. Each row becomes a line of text, once in SQL from the
// tool's tables and once here from the chain, and the two sets are compared by a sum of hashes.

import { hash } from "node:crypto";
import type { Sql } from "postgres";
import { memoize } from "../shared.ts";

/** The rows that a tool must have stored, in any order, each as its values joined by `|`. */
export type Expected = () => Iterable<string>;

/** `columns` and `from` are the two halves of a SELECT that gives those rows. */
export type Check = { columns: string; from: string; expected: Expected };

const digestOf = memoize((expected: Expected) => {
  let [count, total] = [0, 0n];
  for (const line of expected()) {
    count++;
    total += BigInt(`0x${hash("md5", line).slice(0, 15)}`);
  }
  return { count, total };
});

const linesOf = ({ columns, from }: Check): string =>
  `select concat_ws('|', ${columns}) as line from ${from}`;

/** Names one row that should not be there, and one that is missing. */
async function describeDifference(sql: Sql, check: Check): Promise<string> {
  const owed = new Map<string, number>();
  for (const line of check.expected()) owed.set(line, (owed.get(line) ?? 0) + 1);
  for await (const rows of sql.unsafe(linesOf(check)).cursor(10_000)) {
    for (const { line } of rows) owed.set(line, (owed.get(line) ?? 0) - 1);
  }
  const example = (sign: number) =>
    [...owed].find(([, count]) => Math.sign(count) === sign)?.[0] ?? "none";
  return `missing: ${example(1)}\nunexpected: ${example(-1)}`;
}

/** Gives the number of rows, or throws if they are not exactly the expected ones. */
export async function verify(sql: Sql, check: Check): Promise<number> {
  const expected = digestOf(check.expected);
  if (expected.count === 0)
    throw new Error(`No rows are expected in ${check.from}: too few blocks.`);
  const [found] = await sql.unsafe(`
    select count(*), coalesce(sum(('x' || left(md5(line), 15))::bit(60)::bigint), 0) as total
    from (${linesOf(check)}) as lines
  `);
  if (Number(found?.count) === expected.count && BigInt(found?.total) === expected.total) {
    return expected.count;
  }
  const counts = `${found?.count} found, ${expected.count} expected`;
  throw new Error(
    `Wrong rows in ${check.from} (${counts}).\n${await describeDifference(sql, check)}`,
  );
}
