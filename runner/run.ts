import { randomUUID } from "node:crypto";
import process from "node:process";
import { assertSchemaCurrent } from "./install/state.ts";
import { createLog } from "./log.ts";
import type { RunOptions } from "./options.ts";
import { openNodes } from "./rpc/client/nodes.ts";
import { createAlarm } from "./work/alarm.ts";
import { manageChains } from "./work/chains.ts";
import { workFeeds } from "./work/feeds.ts";
import { startHeartbeat } from "./work/heartbeat.ts";
import { prepareLandings } from "./work/jobs.ts";
import { createListener } from "./work/notices.ts";
import { createPools } from "./work/pools.ts";
import { openQueue } from "./work/queue.ts";
import type { Runner } from "./work/runner.ts";
import { watchTroubles } from "./work/troubles.ts";
import { untilIdle } from "./work/until-idle.ts";

const defaultConcurrency = 6;
/** How long handlers may go on after the signal, and how long all tidying up may take. */
const catchUpMs = 6500;
const shutdownMs = 7500;

/** Works on an installed database until aborted, or until idle. */
export async function run(options: RunOptions): Promise<void> {
  const { databaseUrl, log = createLog(), env = process.env, middleware, onStall } = options;
  const pools = createPools(databaseUrl, options.directUrl, log);
  const beatSql = pools.open({ max: 1 });
  const sql = pools.open({ max: 8, idle_timeout: 60 });
  const headSql = pools.open({ max: 3, idle_timeout: 300 });
  const nodesSql = pools.open({ max: 2, idle_timeout: 60 });
  const nodes = openNodes({ sql: nodesSql, env, log, middleware });
  const bossSql = pools.open({ max: 2, idle_timeout: 60 });
  const queue = openQueue(bossSql);

  const runner: Runner = {
    id: randomUUID(),
    concurrency: options.concurrency ?? defaultConcurrency,
    pools,
    sql,
    headSql,
    handlerSql: pools.openForHandlers({ max: 8, idle_timeout: 60 }),
    queue,
    log,
    progressed: createAlarm(),
  };
  const only = options.chains?.length ? options.chains.map(String) : null;
  const chains = manageChains(runner, beatSql, nodes, only);
  const ending = new AbortController();
  const signal = AbortSignal.any([ending.signal, ...(options.signal ? [options.signal] : [])]);

  const feedsNow = createAlarm();
  let feeding: Promise<void> | undefined;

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

    const listener = createListener(pools.openDirect);
    const beating = { beatSql, listener, nodes, chains, feedsNow, signal };
    const heartbeat = startHeartbeat(runner, beating);
    feeding = workFeeds(runner, { alarm: feedsNow, env, signal });
    const watching = { only, heartTrouble: heartbeat.trouble, onStall, signal };
    await Promise.race([
      heartbeat.ended,
      // It ends with the signal, even while the heartbeat hangs.
      watchTroubles(runner, { ...watching, sql: pools.open({ max: 1 }) }),
      ...(options.untilIdle ? [untilIdle(runner, chains, { only, since, signal })] : []),
    ]);
  } finally {
    ending.abort();
    // Coverage is the truth, so whatever cannot be tidied up in time loses nothing.
    const tidied = createAlarm();
    const handlersMs = options.signal?.aborted ? catchUpMs : 0;
    Promise.allSettled([chains.stop(handlersMs).finally(nodes.close), feeding]).then(tidied.ring);
    await tidied.sleep(shutdownMs);
    await Promise.allSettled([queue.close(), pools.closeAll()]);
  }
}
