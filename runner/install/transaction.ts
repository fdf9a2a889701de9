import type { ReservedSql } from "postgres";
import { connectNow } from "../database/connect.ts";
import { type DatabaseError, describeError } from "../database/errors.ts";
import type { Log } from "../log.ts";
import type { Sources } from "./sources.ts";

const deadlock = "40P01";
const lockTimeout = "55P03";

/**
 * Runs `change` in one transaction, while no other install or uninstall is under way. Its warnings
 * are logged once it has committed.
 */
export async function changeSchema<Result>(
  { databaseUrl, log }: Readonly<{ databaseUrl: string; log?: Log }>,
  sources: Sources,
  change: (sql: ReservedSql) => Promise<Result>,
): Promise<Result> {
  const warnings: string[] = [];
  const pool = await connectNow(databaseUrl, {
    max: 1,
    needsPrimary: true,
    fetch_types: false,
    connection: { application_name: "pg-evm install" },
    onnotice({ severity, message, detail, hint }) {
      if (severity !== "WARNING") return;
      warnings.push(describeError(Object.assign(new Error(message), { detail, hint })));
    },
  });
  try {
    const sql = await pool.reserve();
    const [server] = await sql`select pg_catalog.pg_is_in_recovery() as standby`;
    if (server?.standby) throw new Error("the server is a standby. Connect to the primary.");

    for (let attempt = 1; ; attempt++) {
      try {
        warnings.length = 0;
        // Whoever waited for the lock must then see what its holder committed.
        await sql.unsafe("begin isolation level read committed");
        await sql.unsafe(sources.preflight.text);
        const result = await change(sql);
        await sql.unsafe("commit");
        for (const warning of warnings) log?.("warn", warning);
        return result;
      } catch (error) {
        const failure = error as DatabaseError;
        if (failure.code === lockTimeout) {
          failure.hint = "Nothing was changed. End long transactions on our tables and try again.";
        }
        // A migration may need locks beyond those that an upgrade starts with.
        if (failure.code !== deadlock || attempt === 5) throw error;
        await sql.unsafe("rollback");
      }
    }
  } finally {
    await pool.end({ timeout: 0 });
  }
}
