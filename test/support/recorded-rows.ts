import { expect } from "vitest";
import { execute } from "./server.ts";

export type Recorded = { name: string; isPerBlock: boolean; query: string; rows: string[] };

const read = async (url: string, query: string) =>
  (await execute(url, query)).map(({ row }) => row as string);

/**
 * The rows of every public table, of the subscriptions' views and of evm.balances. Each query names
 * the columns that there are now, so it gives the same rows after more have been added.
 */
export async function recordRows(url: string): Promise<Recorded[]> {
  const relations = await execute(
    url,
    `select attrelid::regclass::text as name, bool_or(attname = 'block_time') as is_per_block,
            string_agg(quote_ident(attname), ', ' order by attnum) as columns
     from pg_attribute join pg_class on oid = attrelid
     where attnum > 0 and not attisdropped and not relispartition
       and case relnamespace::regnamespace::text
         when 'evm' then relkind in ('r', 'p') or relname = 'balances'
         when 'evm_decoded' then relkind in ('r', 'p', 'v')
       end
     group by attrelid order by 1`,
  );
  const recorded: Recorded[] = [];
  for (const { name, is_per_block: isPerBlock, columns } of relations) {
    const query = `select row(${columns})::text as row from ${name} order by 1`;
    recorded.push({ name, isPerBlock, query, rows: await read(url, query) });
  }
  return recorded;
}

export async function expectRows(url: string, recorded: Recorded[]) {
  for (const { name, query, rows } of recorded) expect(await read(url, query), name).toEqual(rows);
}
