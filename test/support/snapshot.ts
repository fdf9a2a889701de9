import type { Sql } from "../../runner/database/connect.ts";

export type Snapshot = Record<string, string[]>;

/**
 * The rows of every per-block table and every decoded table, as sorted JSON text by table name.
 * Two databases that indexed the same chain give equal snapshots.
 */
export async function snapshot(sql: Sql, { except = [] as string[] } = {}): Promise<Snapshot> {
  return sql.begin("isolation level repeatable read, read only", async (transaction) => {
    const tables = await transaction`
      select format('%I.%I', nspname, relname) as name
      from pg_class
      join pg_namespace on pg_namespace.oid = relnamespace
      where nspname in ('evm', 'evm_decoded') and relkind in ('r', 'p') and not relispartition
        and exists (select from pg_attribute where attrelid = pg_class.oid and attname = 'block_time')
      order by 1
    `;
    const rows: Snapshot = {};
    for (const { name } of tables.filter((table) => !except.includes(table.name))) {
      const found = await transaction.unsafe(
        `select to_json(stored.*)::text as row from ${name} as stored`,
      );
      rows[name] = found.map(({ row }) => row).sort();
    }
    return rows;
  });
}

/** The first few rows that only one side has, by table. Shorter to read than a diff of both. */
export function differences(actual: Snapshot, expected: Snapshot) {
  const only = (rows: string[] = [], others: string[] = []) => {
    const known = new Set(others);
    return rows.filter((row) => !known.has(row)).slice(0, 3);
  };
  return Object.keys({ ...actual, ...expected })
    .map((table) => ({
      table,
      counts: [actual[table]?.length, expected[table]?.length],
      surplus: only(actual[table], expected[table]),
      missing: only(expected[table], actual[table]),
    }))
    .filter(({ counts, surplus }) => counts[0] !== counts[1] || surplus.length > 0);
}
