import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { connect } from "../../runner/database/connect.ts";
import { embeddedPrograms } from "../../runner/database/programs.ts";
import { createCluster, freePort, startServer, stopServer } from "../../runner/database/server.ts";
import { install } from "../../runner/install/install.ts";
import { postgres15Programs } from "./requirements.ts";

/** Owns the tests' databases. Like the owner on a managed Postgres, it is no superuser. */
export const ownerRole = "evm_owner";
export const ownerPassword = "owner-secret";

export type TestServer = Awaited<ReturnType<typeof startTestServer>>;

/** The URL of another database on the same server. */
export function withDatabase(url: string, name: string): string {
  return Object.assign(new URL(url), { pathname: `/${name}` }).href;
}

/** Runs one statement on a connection of its own. */
export async function execute(url: string, statement: string) {
  const sql = connect(url, { max: 1 });
  try {
    return await sql.unsafe(statement);
  } finally {
    await sql.end();
  }
}

/**
 * Starts a private server with pg-evm installed at `databaseUrl`: the embedded Postgres, or
 * Debian's with PG_EVM_TEST_POSTGRES=15. Call `destroy` when done.
 */
export async function startTestServer(
  options: {
    settings?: Record<string, string | number>;
    installed?: boolean;
    version?: string;
  } = {},
) {
  const { version = process.env.PG_EVM_TEST_POSTGRES } = options;
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pg-evm-test-"));
  fs.chmodSync(folder, 0o755);
  const cluster = {
    programs: version === "15" ? postgres15Programs : embeddedPrograms(),
    dataDir: path.join(folder, "data"),
    logFile: path.join(folder, "server.log"),
  };
  const port = await freePort();
  const settings = {
    fsync: "off",
    full_page_writes: "off",
    max_connections: 200,
    ...options.settings,
  };

  const start = () => startServer(cluster, { port, settings });
  const stop = (mode?: "fast" | "immediate") => stopServer(cluster, mode);
  const server = {
    port,
    logFile: cluster.logFile,
    databaseUrl: `postgres://${ownerRole}:${ownerPassword}@127.0.0.1:${port}/evm`,
    superuserUrl: `postgres://postgres@127.0.0.1:${port}/postgres`,
    start,
    stop,
    async restart(mode?: "fast" | "immediate") {
      await stop(mode);
      await start();
    },
    async destroy() {
      await stop("immediate");
      fs.rmSync(folder, { recursive: true, force: true });
    },
  };

  try {
    await createCluster(cluster, ["--auth=trust", "--locale=C", "--no-sync"]);
    await start();
    await execute(server.superuserUrl, `create role ${ownerRole} login createrole`);
    await execute(server.superuserUrl, `create database evm owner ${ownerRole}`);
    if (options.installed ?? true) await installForTests(server.databaseUrl);
  } catch (error) {
    await server.destroy();
    throw error;
  }
  return server;
}

async function installForTests(databaseUrl: string) {
  await install({ databaseUrl });
  if (process.env.PG_EVM_TEST_PARTITIONED === "1") {
    await execute(databaseUrl, "select evm.partition_tables(100)");
  }
}
