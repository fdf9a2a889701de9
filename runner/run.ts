import { randomUUID } from "node:crypto";
import process from "node:process";
import { PgBoss } from "pg-boss";
import { connect, connectNow, type Sql } from "./database/connect.ts";
import { assertSchemaCurrent } from "./install/state.ts";
import { createLog } from "./log.ts";
import type { RunOptions } from "./options.ts";
import { openNodes } from "./rpc/nodes.ts";
import { createAlarm } from "./work/alarm.ts";
import { manageChains } from "./work/chains.ts";
import { keepBeating } from "./work/heartbeat.ts";
import type { Runner } from "./work/runner.ts";
import { untilIdle } from "./work/until-idle.ts";

const defaultConcurrency = 6;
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
    databaseUrl,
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
      ...(options.untilIdle ? [untilIdle(runner, chains, { only, since, signal })] : []),
    ]);
  } finally {
    ending.abort();
    // Coverage is the truth, so whatever cannot be tidied up in time loses nothing.
    const tidied = createAlarm();
    chains.stop().finally(nodes.close).then(tidied.ring, tidied.ring);
    await tidied.sleep(shutdownMs);
    await Promise.allSettled([
      boss.stop({ graceful: false }),
      chains.abandon(),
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
