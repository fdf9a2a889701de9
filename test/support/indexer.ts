import process from "node:process";
import { expect, onTestFailed } from "vitest";
import { connect, type Sql } from "../../runner/database/connect.ts";
import { type Anvil, startAnvil } from "./anvil.ts";
import { type CliOptions, startCli } from "./cli.ts";
import { test as base, startTestServer } from "./database.ts";
import { type Json, type RpcNode, type RpcServer, serveRpc } from "./rpc-server.ts";
import { ScriptedChain } from "./scripted-chain.ts";

type Row = Record<string, Json>;
export type Indexer = ReturnType<typeof createIndexer>;

/** Retries an assertion: `await eventually(() => indexer.status("a")).toMatchObject(…)`. */
export const eventually = <T>(read: () => T, timeout = 60_000) =>
  expect.poll(read, { interval: 25, timeout });

/** Drives pg-evm as a user does: by SQL and the command line. Use it inside a test. */
export function createIndexer({ sql, databaseUrl }: { sql: Sql; databaseUrl: string }) {
  let firstChainId: number | undefined;

  /** Through JSON, so that arrays, intervals and big integers need no casts. */
  async function insert(table: string, row: Row) {
    const columns = Object.keys(row).join(", ");
    const json = JSON.stringify(row, (_, value) =>
      typeof value === "bigint" ? `${value}` : value,
    );
    await sql.unsafe(
      `insert into ${table} (${columns})
       select ${columns} from jsonb_populate_record(null::${table}, $1::text::jsonb)`,
      [json],
    );
  }

  /** Starts a runner that lives until the test ends. Its output is printed if the test fails. */
  function start(args: string[] = [], options: CliOptions = {}) {
    const runner = startCli(["run", ...args], { databaseUrl, ...options });
    onTestFailed(() => {
      const lines = (runner.output.stdout + runner.output.stderr).split("\n").slice(-40);
      process.stderr.write(`Runner ${runner.pid} ended its output with:\n${lines.join("\n")}\n`);
    });
    return runner;
  }

  /** A row of evm.status. Block numbers are numbers. */
  async function status(name: string): Promise<Row> {
    const [found] = await sql`select to_jsonb(s) as row from evm.status as s where name = ${name}`;
    return found?.row;
  }

  const addEndpoint = (url: string, columns: Row = {}) =>
    insert("evm.endpoints", { chain_id: firstChainId, url, ...columns });

  return {
    sql,
    databaseUrl,
    insert,
    start,
    /** Starts a runner and waits for its heartbeat, since evm.wait gives one only five seconds. */
    async startAndWait(args: string[] = [], options: CliOptions = {}) {
      start(args, options);
      await eventually(async () => (await sql`select from evm.runners`).length).toBeGreaterThan(0);
    },
    status,
    addEndpoint,

    /** Adds a chain that is polled often. The first one is the default of later calls. */
    async addChain(chainId: number, url?: string, columns: Row = {}) {
      firstChainId ??= chainId;
      await insert("evm.chains", { chain_id: chainId, poll_interval: "50 ms", ...columns });
      if (url) await addEndpoint(url, { chain_id: chainId });
    },
    /** Inserts a subscription, from block 0 unless it says otherwise. */
    subscribe: (name: string, columns: Row = {}) =>
      insert("evm.subscriptions", { name, chain_id: firstChainId, from_block: 0, ...columns }),

    /** Runs `run --until-idle`, which must exit with `code`. */
    async runUntilIdle({ code = 0, ...options }: CliOptions & { code?: number } = {}) {
      const result = await start(["--until-idle"], options).exited;
      expect(result.code, result.stderr).toBe(code);
      return result;
    },
    /** Waits until a subscription has everything up to exactly this block. */
    reaches: (name: string, block: number) =>
      eventually(() => status(name)).toMatchObject({ indexed_through: block }),

    /** A query's rows as JSON would hold them, with bytes as `0x…`. Cast big numbers to text. */
    async rows(query: string): Promise<Row[]> {
      const found = await sql.unsafe(`select to_json(q.*)::text as row from (${query}) as q`);
      return found.map(({ row }) => JSON.parse(row.replaceAll('"\\\\x', '"0x')));
    },
    async count(relation: string) {
      const [{ count }] = await sql.unsafe(`select count(*)::integer from ${relation}`);
      return count as number;
    },
  };
}

/** An indexer on a Postgres of its own, which the test may restart. The caller closes it. */
export async function startPrivateIndexer() {
  const server = await startTestServer();
  const sql = connect(server.databaseUrl);
  async function close() {
    await sql.end({ timeout: 0 });
    await server.destroy();
  }
  return { server, indexer: createIndexer({ sql, databaseUrl: server.databaseUrl }), close };
}

/**
 * Adds to the database fixtures:
 * - `indexer`, for the test's database;
 * - `serve`, which serves any node until the test ends;
 * - `chain`, a scripted chain, and `node`, its server. Naming `node` adds both to the database;
 * - `anvil`, which the test adds itself.
 */
export const test = base.extend<{
  indexer: Indexer;
  serve: typeof serveRpc;
  chain: ScriptedChain;
  node: RpcServer;
  anvil: Anvil;
}>({
  indexer: ({ database }, use) => use(createIndexer(database)),
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  serve: async ({}, use) => {
    const servers: RpcServer[] = [];
    await use(async (node: RpcNode) => {
      const server = await serveRpc(node);
      servers.push(server);
      return server;
    });
    await Promise.all(servers.map((server) => server.close()));
  },
  // biome-ignore lint/correctness/noEmptyPattern: as above
  chain: ({}, use) => use(new ScriptedChain()),
  node: async ({ chain, serve, indexer }, use) => {
    const server = await serve(chain);
    await indexer.addChain(chain.chainId, server.url, { family: "ethereum" });
    await use(server);
  },
  // biome-ignore lint/correctness/noEmptyPattern: as above
  anvil: async ({}, use) => {
    const anvil = await startAnvil();
    await use(anvil);
    await anvil.stop();
  },
});
