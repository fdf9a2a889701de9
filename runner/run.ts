import { randomUUID } from "node:crypto";
import process from "node:process";
import { connect, connectNow } from "./database/connect.ts";
import { noWaitingLimits, withSettings } from "./database/settings.ts";
import { assertSchemaCurrent } from "./install/state.ts";
import { createLog } from "./log.ts";
import type { RunOptions } from "./options.ts";
import { openNodes } from "./rpc/client/nodes.ts";
import { createAlarm } from "./work/alarm.ts";
import { manageChains } from "./work/chains.ts";
import { keepBeating } from "./work/heartbeat.ts";
import { prepareLandings } from "./work/jobs.ts";
import { openQueue } from "./work/queue.ts";
import type { Runner } from "./work/runner.ts";
import { untilIdle } from "./work/until-idle.ts";

const defaultConcurrency = 6;
const shutdownMs = 5000;

/** Works on an installed database until aborted, or until idle. */
export async function run(options: RunOptions): Promise<void> {
  const { databaseUrl, log = createLog(), env = process.env, middleware } = options;
  const beatSql = withSettings(await connectNow(databaseUrl, { max: 1 }));
  const sql = withSettings(connect(databaseUrl, { max: 8, idle_timeout: 60 }));
  const headSql = withSettings(connect(databaseUrl, { max: 3, idle_timeout: 300 }));
  // Handlers are the user's SQL, which keeps the role's settings and its statement_timeout.
  const handlerSql = withSettings(
    connect(databaseUrl, { max: 8, idle_timeout: 60 }),
    noWaitingLimits,
  );
  const listenSql = connect(options.directUrl ?? databaseUrl, { max: 1 });
  const nodesSql = withSettings(connect(databaseUrl, { max: 2, idle_timeout: 60 }));
  const nodes = openNodes({ sql: nodesSql, env, log, middleware });
  const bossSql = withSettings(connect(databaseUrl, { max: 2, idle_timeout: 60 }));
  const queue = openQueue(bossSql);

  const runner: Runner = {
    id: randomUUID(),
    concurrency: options.concurrency ?? defaultConcurrency,
    databaseUrl,
    sql,
    headSql,
    handlerSql,
    queue,
    log,
    progressed: createAlarm(),
  };
  const only = options.chains?.length ? options.chains.map(String) : null;
  const chains = manageChains(runner, beatSql, nodes, only);
  const ending = new AbortController();
  const signal = AbortSignal.any([ending.signal, ...(options.signal ? [options.signal] : [])]);

  // Connecting all at once shortens the start. A failure shows when the pool is really used.
  for (const pool of [headSql, nodesSql, bossSql]) pool`select`.simple().catch(() => {});
  prepareLandings(runner);

  try {
    await assertSchemaCurrent(beatSql);
    for (const url of options.rpcUrls ?? []) await nodes.addEndpoint(url);
    for (const id of only ?? []) await sql`select evm_private.require_chain(${id})`;
    const [{ since }] = await sql<[{ since: string }]>`select now()::text as since`;
    // Not awaited: it loads while the first heartbeat waits for SQL.
    queue.load();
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
      queue.close(),
      chains.abandon(),
      ...[beatSql, sql, headSql, handlerSql, listenSql, nodesSql, bossSql].map((pool) =>
        pool.end({ timeout: 0 }),
      ),
    ]);
  }
}
