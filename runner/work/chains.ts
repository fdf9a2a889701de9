import { setMaxListeners } from "node:events";
import { hostname } from "node:os";
import process from "node:process";
import { jsonb, type Sql } from "../database/connect.ts";
import type { Nodes } from "../rpc/client/nodes.ts";
import { createAlarm } from "./alarm.ts";
import { followChain } from "./follower.ts";
import { catchUpHandlers } from "./handlers.ts";
import { workJobs } from "./jobs.ts";
import { watchMempool } from "./mempool.ts";
import type { Chain, Orders, Runner } from "./runner.ts";

export type Chains = Readonly<{
  /** Shows that the runner and its jobs are alive, and starts and stops chains as SQL says. */
  beat(): Promise<void>;
  ring(alarm: "lookNow" | "workNow"): void;
  /** Whether a job is running here. */
  isBusy(): boolean;
  /** Whether calls other than for the head were made just now. */
  hasWorked(): boolean;
  /** Gives handlers so long to catch up with what has landed. */
  stop(handlersMs: number): Promise<void>;
}>;

type Started = Readonly<{ chain: Chain; stop: AbortController; stopHandlers: AbortController }>;

/** Longer than the pause between two heartbeats. */
const justNowMs = 3000;

/** `sql` is a connection that nothing else uses, so that no lock can hold up a heartbeat. */
export function manageChains(
  runner: Runner,
  sql: Sql,
  nodes: Nodes,
  only: readonly string[] | null,
): Chains {
  const started = new Map<string, Started>();
  const touching = new Set<Chain>();
  const loops = new Map<Chain, Promise<unknown>>();
  const host = hostname();
  let isStopping = false;

  function start(id: bigint, orders: Orders): Started {
    const [stop, stopHandlers] = [new AbortController(), new AbortController()];
    // Every job and request in flight listens to one of them.
    setMaxListeners(0, stop.signal, stopHandlers.signal);
    const chain: Chain = {
      id,
      client: nodes.chain(id),
      signal: stop.signal,
      handlersSignal: stopHandlers.signal,
      control: runner.pools.open({ max: 1 }),
      lookNow: createAlarm(),
      workNow: createAlarm(),
      jobs: new Set(),
      orders,
      lookDueAt: performance.now(),
      workedAt: performance.now(),
    };
    const loop = Promise.all([
      followChain(runner, chain),
      workJobs(runner, chain),
      watchMempool(runner, chain),
    ]).finally(() => {
      loops.delete(chain);
      return runner.pools.close(chain.control);
    });
    loops.set(chain, loop);
    return { chain, stop, stopHandlers };
  }

  function lateness(): Record<string, number> {
    const now = performance.now();
    return Object.fromEntries(
      [...started].map(([id, { chain }]) => [id, (now - chain.lookDueAt) / 1000]),
    );
  }

  /** Not awaited by the heartbeat, because a user's open rollback may hold a job's row. */
  async function touchJobs(chain: Chain): Promise<void> {
    if (chain.jobs.size === 0 || touching.has(chain)) return;
    touching.add(chain);
    // If this fails, so does the heartbeat, which reports it.
    await runner.queue.touch(chain.orders.queue, [...chain.jobs]).catch(() => {});
    touching.delete(chain);
  }

  return {
    async beat() {
      const rows = await sql<(Orders & { chain_id: string })[]>`
        select * from evm_private.tick(
          ${runner.id}, ${host}, ${process.pid}, ${only}::bigint[], ${runner.concurrency},
          ${jsonb(sql, lateness())})
      `;
      if (isStopping) return;
      for (const [id, { stop, stopHandlers }] of started) {
        if (rows.some((row) => row.chain_id === id)) continue;
        stop.abort();
        stopHandlers.abort();
        started.delete(id);
      }
      // A new chain's endpoints must be known before it is asked anything.
      if (rows.some((row) => !started.has(row.chain_id))) await nodes.sync();
      if (isStopping) return;

      for (const { chain_id, ...orders } of rows) {
        const { chain } = started.get(chain_id) ?? {};
        if (!chain) started.set(chain_id, start(BigInt(chain_id), orders));
        else if (JSON.stringify(chain.orders) !== JSON.stringify(orders)) {
          chain.orders = orders;
          chain.lookNow.ring();
        }
      }
      for (const { chain } of started.values()) void touchJobs(chain);
    },
    ring(alarm) {
      for (const { chain } of started.values()) chain[alarm].ring();
    },
    isBusy: () => [...started.values()].some(({ chain }) => chain.jobs.size > 0),
    hasWorked: () =>
      [...started.values()].some(
        ({ chain }) => chain.jobs.size > 0 || performance.now() - chain.workedAt < justNowMs,
      ),
    async stop(handlersMs) {
      isStopping = true;
      const all = [...started.values()];
      const stopHandlers = () => {
        for (const one of all) one.stopHandlers.abort();
      };
      const timer = setTimeout(stopHandlers, handlersMs);
      if (handlersMs === 0) stopHandlers();
      for (const { stop } of all) stop.abort();

      const catchUp = () =>
        Promise.allSettled(all.map(({ chain }) => catchUpHandlers(runner, chain)));
      const landed = Promise.all(loops.values());
      await Promise.allSettled([
        landed.then(() => sql`select evm_private.leave(${runner.id})`),
        // At once, in case a landing hangs, and again for what was still landing.
        catchUp(),
        landed.then(catchUp),
      ]);
      clearTimeout(timer);
      stopHandlers();
      // It lets the calls that were cut short be cancelled at the server.
      await runner.handlerSql.end();
    },
  };
}
