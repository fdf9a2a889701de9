import pg from "pg";

/** Opens the transaction of an install or uninstall. The lock is the transaction's, for poolers. */
export const prelude = `set local search_path = pg_catalog, pg_temp;
set local client_min_messages = warning;
set local statement_timeout = 0;
set local standard_conforming_strings = on;
-- Functions refer to one another, and to staging tables that exist only in a runner's session.
set local check_function_bodies = off;
do $$ begin perform pg_advisory_xact_lock(hashtextextended('pg-evm install', 0)); end $$;`;

/** Runs `change` in one transaction, while no other install or uninstall is under way. */
export async function changeSchema<Result>(
  databaseUrl: string,
  change: (client: pg.Client) => Promise<Result>,
): Promise<Result> {
  const client = new pg.Client({
    connectionString: databaseUrl,
    application_name: "pg-evm install",
    connectionTimeoutMillis: 10_000,
  });
  // A lost connection also fails the query in progress, which reports it.
  client.on("error", () => {});
  await client.connect();
  try {
    // Whoever waited for the lock must then see what its holder committed.
    await client.query(`begin isolation level read committed; ${prelude}`);
    const result = await change(client);
    await client.query("commit");
    return result;
  } finally {
    await client.end();
  }
}
