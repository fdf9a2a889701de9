import { randomUUID } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import postgres, { type Sql } from "postgres";
import { embeddedPrograms } from "../../../runner/database/programs.ts";
import {
  createCluster,
  freePort,
  readPostmaster,
  runAlone,
  startServer,
  stopServer,
} from "../../../runner/database/server.ts";

/** The same for every tool. Durability is left as Postgres ships it: fsync, synchronous commit. */
export const settings = { shared_buffers: "1GB", max_wal_size: "8GB", max_connections: "200" };

export type Database = { url: URL; sql: Sql; drop: () => Promise<void> };

export type Server = {
  pid: number;
  version: string;
  createDatabase: () => Promise<Database>;
  stop: () => Promise<void>;
};

export async function startPostgres(): Promise<Server> {
  const folder = mkdtempSync(join(tmpdir(), "pg-evm-bench-data-"));
  chmodSync(folder, 0o755);
  const cluster = {
    programs: embeddedPrograms(),
    dataDir: join(folder, "data"),
    logFile: join(folder, "server.log"),
  };
  async function destroy(): Promise<void> {
    await stopServer(cluster, "immediate");
    rmSync(folder, { recursive: true, force: true });
  }
  // An interrupted run would leave gigabytes behind.
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, () => destroy().finally(() => process.exit(1)));
  }

  const [port, password] = [await freePort(), randomUUID()];
  // The C locale is the quickest for the peers' text keys.
  await createCluster(cluster, ["--auth-host=scram-sha-256", "--auth-local=reject", "--locale=C"]);
  await runAlone(cluster, `alter role postgres password '${password}'`);
  await startServer(cluster, { port, settings });

  const urlOf = (name: string) =>
    new URL(`postgres://postgres:${password}@127.0.0.1:${port}/${name}`);
  const connect = (name: string) => postgres(urlOf(name).href, { max: 2, onnotice: () => {} });
  const admin = connect("postgres");
  const [shown] = await admin`show server_version`;
  let created = 0;

  return {
    pid: Number(readPostmaster(cluster.dataDir)?.pid),
    version: shown?.server_version,
    async createDatabase() {
      const name = `run_${++created}`;
      await admin`create database ${admin(name)}`;
      const sql = connect(name);
      async function drop(): Promise<void> {
        await sql.end({ timeout: 1 });
        await admin`drop database ${admin(name)} with (force)`;
      }
      return { url: urlOf(name), sql, drop };
    },
    async stop() {
      await admin.end();
      await destroy();
    },
  };
}

export async function databaseBytes(sql: Sql): Promise<number> {
  const [row] = await sql`select pg_database_size(current_database()) as bytes`;
  return Number(row?.bytes);
}

export type TableSize = { name: string; rows: number; bytes: number };

/** The pg-evm tables that hold chain data, with their indexes and TOAST. */
export async function dataTables(sql: Sql): Promise<TableSize[]> {
  const tables = await sql`
    select class.oid::regclass::text as name, pg_total_relation_size(class.oid) as bytes
    from pg_class as class
    join pg_attribute as attribute on attribute.attrelid = class.oid
    where class.relkind = 'r' and class.relpersistence = 'p' and attribute.attname = 'block_time'
      and class.relnamespace::regnamespace::text in ('evm', 'evm_decoded')
    order by bytes desc
  `;
  const sizes: TableSize[] = [];
  for (const { name, bytes } of tables) {
    const [counted] = await sql.unsafe(`select count(*) from ${name}`);
    sizes.push({ name, rows: Number(counted?.count), bytes: Number(bytes) });
  }
  return sizes.filter(({ rows }) => rows > 0);
}

/** Bytes in what should not grow with the data: jobs, staging, and the catalog behind temp tables. */
export async function bookkeepingBytes(sql: Sql): Promise<Record<string, number>> {
  const schemas = await sql`
    select relnamespace::regnamespace::text as name, sum(pg_total_relation_size(oid)) as bytes
    from pg_class
    where relkind = 'r' and not relisshared
      and relnamespace::regnamespace::text in ('evm_jobs', 'evm_private', 'pg_catalog')
    group by name
    order by name
  `;
  return Object.fromEntries(schemas.map(({ name, bytes }) => [name, Number(bytes)]));
}
