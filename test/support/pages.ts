import type { Sql } from "../../runner/database/connect.ts";

/** How many pages a query reads. */
export async function pagesRead(sql: Sql, query: string): Promise<number> {
  const [row] = await sql.unsafe(`explain (analyze, buffers, format json) ${query}`);
  const [{ Plan: plan }] = row["QUERY PLAN"];
  return plan["Shared Hit Blocks"] + plan["Shared Read Blocks"];
}
