import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { findProgram } from "./requirements.ts";
import { execute, ownerRole, startTestServer, withDatabase } from "./server.ts";

/** Two empty databases, on the version of Postgres that Debian's pg_dump can read. */
export async function twoDatabases() {
  const server = await startTestServer({ version: "15", installed: false });
  onTestFinished(server.destroy);
  await execute(server.superuserUrl, `create database other owner ${ownerRole}`);
  return [server.databaseUrl, withDatabase(server.databaseUrl, "other")];
}

export async function dumpSchema(url: string) {
  // pg-boss adds partitions for its statistics as days pass, and pg_dump's \restrict key is random.
  const args = ["--schema-only", "--exclude-table=evm_jobs.queue_stats_*", url];
  const { stdout } = await promisify(execFile)(findProgram("pg_dump"), args, {
    maxBuffer: 2 ** 26,
  });
  return stdout.replace(/^\\(un)?restrict .*$/gm, "");
}
