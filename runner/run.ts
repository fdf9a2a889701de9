import { randomUUID } from "node:crypto";
import process from "node:process";
import { PgBoss } from "pg-boss";
import { connect, connectNow, type Sql } from "./database/connect.ts";
import { assertSchemaCurrent, SchemaMismatchError } from "./install/state.ts";
import { createLog } from "./log.ts";
import type { RunOptions } from "./options.ts";
import { type Nodes, openNodes } from "./rpc/nodes.ts";
import { createAlarm } from "./work/alarm.ts";
import { type Chains, manageChains } from "./work/chains.ts";
import { createTroubleLog } from "./work/failures.ts";
import type { Runner } from "./work/runner.ts";

const defaultConcurrency = 6;
const beatMs = 1000;
const shutdownMs = 5000;

/** Works on an installed database until aborted, or until idle. */
export async function run(options: RunOptions): Promise<void> {
  const { databaseUrl, log = createLog(), env = process.env, middleware } = options;
  const beatSql = await connectNow(databaseUrl, { max: 1 });
  const sql = connect(databaseUrl, { max: 8, idle_timeout: 60 });
  const headSql = connect(databaseUrl, { max: 3, idle_timeout: 300 });
  const handlerSql = connect(databaseUrl, { max: 8, idle_timeout: 60 });
  const listenSql = connect(options.directUrl ?? databaseUrl, { max: 1 });
  const nodes = openNodes({ sql: headSql, env, log, middleware });
  const bossSql = connect(databaseUrl, { max: 2, idle_timeout: 60 });
  const boss = openBoss(bossSql);

  const runner: Runner = {
    id: randomUUID(),
    concurrency: options.concurrency ?? defaultConcurrency,
    sql,
    headSql,
    handlerSql,
    boss,
    log,
    progressed: createAlarm(),
  };
  const only = options.chains?.length ? options.chains.map(String) : null;
  const chains = manageChains(runner, beatSql, nodes, only);
  const ending = new AbortController();
  const signal = AbortSignal.any([ending.signal, ...(options.signal ? [options.signal] : [])]);

  try {
    await assertSchemaCurrent(beatSql);
    for (const url of options.rpcUrls ?? []) await nodes.addEndpoint(url);
    for (const id of only ?? []) await sql`select evm_private.require_chain(${id})`;
    await boss.start();
    const [{ since }] = await sql<[{ since: string }]>`select now()::text as since`;
    log("info", "runner started", { runner: runner.id });

    await Promise.race([
      keepBeating(runner, { beatSql, listenSql, nodes, chains, signal }),
      ...(options.untilIdle ? [untilIdle(runner, only, since, signal)] : []),
    ]);
  } finally {
    ending.abort();
    // Coverage is the truth, so whatever cannot be tidied up in time loses nothing.
    const tidied = createAlarm();
    chains.stop().finally(nodes.close).then(tidied.ring, tidied.ring);
    await tidied.sleep(shutdownMs);
    await Promise.allSettled([
      boss.stop({ graceful: false }),
      ...[beatSql, sql, headSql, handlerSql, listenSql, bossSql].map((pool) =>
        pool.end({ timeout: 0 }),
      ),
    ]);
  }
}

function openBoss(sql: Sql): PgBoss {
  // SQL does the scheduling and the housekeeping, and the installer the migrating.
  const boss = new PgBoss({
    db: {
      executeSql: async (text, values = []) => ({
        rows: await sql.unsafe(text, values as never[]),
      }),
    },
    schema: "evm_jobs",
    migrate: false,
    schedule: false,
    supervise: false,
    registerInstance: false,
  });
  // A lost connection also fails the next call, where it is reported.
  boss.on("error", () => {});
  return boss;
}

type Beating = Readonly<{
  beatSql: Sql;
  listenSql: Sql;
  nodes: Nodes;
  chains: Chains;
  signal: AbortSignal;
}>;

async function keepBeating({ log }: Runner, beating: Beating): Promise<void> {
  const { beatSql, listenSql, nodes, chains, signal } = beating;
  const trouble = createTroubleLog(log, "reaching the database");
  const beatNow = createAlarm();
  let listens = false;
  let lookAfterBeat = false;

  function onNotice(reason: string): void {
    chains.ring("workNow");
    if (reason === "work") return;
    lookAfterBeat = true;
    beatNow.ring();
  }

  while (!signal.aborted) {
    // After it has once succeeded, the driver listens again by itself.
    if (!listens) {
      listens = true;
      listenSql.listen("evm_private", onNotice).catch(() => {
        listens = false;
      });
    }
    const looks = lookAfterBeat;
    lookAfterBeat = false;
    try {
      await assertSchemaCurrent(beatSql);
      // Not awaited: it may wait for a lock, and a heartbeat must not.
      const synced = nodes.sync().catch(trouble.failed);
      if (!signal.aborted) await chains.beat();
      if (looks) void synced.then(() => chains.ring("lookNow"));
      trouble.succeeded();
    } catch (error) {
      if (error instanceof SchemaMismatchError) throw error;
      if (!signal.aborted) trouble.failed(error);
    }
    await beatNow.sleep(beatMs, signal);
  }
}

async function untilIdle(
  { sql, progressed }: Runner,
  chains: readonly string[] | null,
  since: string,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    // The heartbeat reports a database that is away.
    const [verdict] = await sql<{ idle: boolean; problem: string | null }[]>`
      select * from evm_private.idle_verdict(${chains}::bigint[], ${since}::text::timestamptz)
    `.catch((error: Error) => {
      if (isStatementFault(error)) throw error;
      return [];
    });
    if (verdict?.idle && verdict.problem) throw new Error(verdict.problem);
    if (verdict?.idle) return;
    await progressed.sleep(500, signal);
  }
}

/** Classes 22 and 42: trying again cannot help. */
function isStatementFault(error: Error): boolean {
  return "code" in error && /^(22|42)/.test(String(error.code));
}
