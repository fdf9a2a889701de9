import path from "node:path";
import { runner as migrate } from "node-pg-migrate";
import type pg from "pg";
import type { ReservedSql } from "postgres";
import { SQL } from "sql-template-strings";
import type { DatabaseError } from "../database/errors.ts";
import type { Log } from "../log.ts";
import { jobsSchemaSql, jobsSchemaVersion } from "./jobs-schema.ts";
import type { SourceFile, Sources } from "./sources.ts";
import { assertNotNewer, isCurrent, readInstallation } from "./state.ts";
import { changeSchema } from "./transaction.ts";

export type Outcome = "installed" | "upgraded" | "unchanged";

/** Brings the database to `sources` in one transaction: all of it happens, or none. */
export function apply(databaseUrl: string, sources: Sources, log: Log): Promise<Outcome> {
  return changeSchema({ databaseUrl, log }, sources, async (sql) => {
    const installed = await readInstallation((text) => sql.unsafe(text));
    if (installed) assertNotNewer(installed, sources);
    if (installed && isCurrent(installed, sources)) return "unchanged";

    if (installed) await sql.unsafe("select evm_private.begin_upgrade()");
    await sql.unsafe(sources.opening.text);
    if (!installed || installed.jobsVersion < jobsSchemaVersion()) {
      await sql.unsafe(await jobsSchemaSql(installed?.jobsVersion));
    }
    await runMigrations(sql, sources);
    for (const file of sources.definitions) {
      await sql.unsafe(file.text).catch((error) => {
        throw locate(error, file);
      });
    }
    const record = SQL`select evm_private.record_installation(${sources.version}, ${sources.checksum})`;
    await sql.unsafe(record.text, record.values);
    return installed ? "upgraded" : "installed";
  });
}

async function runMigrations(sql: ReservedSql, sources: Sources): Promise<void> {
  // node-pg-migrate would commit by itself; here it works inside our transaction and our lock.
  const query = async (text: string, values: never[] = []) => {
    if (/^(BEGIN|COMMIT|ROLLBACK);?$/.test(text)) return { rows: [] };
    const rows = await sql.unsafe(text, values).catch((error) => {
      // It sends a file from its "Up Migration" line on, with a semicolon at the end.
      const sent = text.replace(/;$/, "");
      const file = sources.migrations.find((file) => file.text.includes(sent));
      throw file ? locate(error, file, file.text.indexOf(sent)) : error;
    });
    return { rows };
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
function locate(error: DatabaseError, file: SourceFile, offset = 0): Error {
  const before = [...file.text].slice(0, offset + Number(error.position ?? 0));
  const line = error.position ? `:${before.filter((char) => char === "\n").length + 1}` : "";
  error.message = `${file.path}${line}: ${error.message}`;
  return error;
}
