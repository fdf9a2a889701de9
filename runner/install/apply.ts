import path from "node:path";
import { runner as migrate } from "node-pg-migrate";
import type pg from "pg";
import { SQL } from "sql-template-strings";
import { jobsSchemaSql, jobsSchemaVersion } from "./jobs-schema.ts";
import type { SourceFile, Sources } from "./sources.ts";
import { assertNotNewer, isCurrent, readInstallation } from "./state.ts";
import { changeSchema } from "./transaction.ts";

export type Outcome = "installed" | "upgraded" | "unchanged";

/** Brings the database to `sources` in one transaction: all of it happens, or none. */
export function apply(databaseUrl: string, sources: Sources): Promise<Outcome> {
  return changeSchema(databaseUrl, sources, async (client) => {
    const installed = await readInstallation(async (text) => (await client.query(text)).rows);
    if (installed) assertNotNewer(installed, sources);
    if (installed && isCurrent(installed, sources)) return "unchanged";

    if (installed) await client.query("select evm_private.begin_upgrade()");
    if (!installed || installed.jobsVersion < jobsSchemaVersion()) {
      await client.query(await jobsSchemaSql(installed?.jobsVersion));
    }
    await runMigrations(client, sources);
    for (const file of sources.definitions) {
      await client.query(file.text).catch((error) => {
        throw locate(error, file);
      });
    }
    await client.query(
      SQL`select evm_private.record_installation(${sources.version}, ${sources.checksum})`,
    );
    return installed ? "upgraded" : "installed";
  });
}

async function runMigrations(client: pg.Client, sources: Sources): Promise<void> {
  // node-pg-migrate would commit by itself; here it works inside our transaction and our lock.
  const query = async (text: string, values?: unknown[]) => {
    if (/^(BEGIN|COMMIT|ROLLBACK);?$/.test(text)) return { rows: [] };
    return client.query(text, values).catch((error) => {
      // It sends a file from its "Up Migration" line on, with a semicolon at the end.
      const sent = text.replace(/;$/, "");
      const file = sources.migrations.find((file) => file.text.includes(sent));
      throw file ? locate(error, file, file.text.indexOf(sent)) : error;
    });
  };
  await migrate({
    dbClient: { query } as unknown as pg.Client,
    dir: path.join(sources.root, "migrations"),
    direction: "up",
    migrationsSchema: "evm_private",
    migrationsTable: "migrations",
    createMigrationsSchema: true,
    singleTransaction: true,
    noLock: true,
    log: () => {},
  });
}

/** Names the file in a database error, and the line where Postgres gives a position. */
function locate(error: pg.DatabaseError, file: SourceFile, offset = 0): Error {
  const before = [...file.text].slice(0, offset + Number(error.position ?? 0));
  const line = error.position ? `:${before.filter((char) => char === "\n").length + 1}` : "";
  error.message = `${file.path}${line}: ${error.message}`;
  return error;
}
