import { setMaxListeners } from "node:events";
import { hostname } from "node:os";
import process from "node:process";
import { connect, type Sql } from "../database/connect.ts";
import { withSettings } from "../database/settings.ts";
import type { Nodes } from "../rpc/client/nodes.ts";
import { createAlarm } from "./alarm.ts";
import { followChain } from "./follower.ts";
import { workJobs } from "./jobs.ts";
import { watchMempool } from "./mempool.ts";
import type { Chain, Orders, Runner } from "./runner.ts";

export type Chains = Readonly<{
  /** Shows that the runner and its jobs are alive, and starts and stops chains as SQL says. */
  beat(): Promise<void>;
  ring(alarm: "lookNow" | "workNow"): void;
  /** Whether a job is running here. */
  isBusy(): boolean;
  stop(): Promise<void>;
  /** Ends the connections of the chains that `stop` is still waiting for. */
  abandon(): Promise<unknown>;
}>;

type Started = Readonly<{ chain: Chain; stop: AbortController }>;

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

  function start(id: bigint, orders: Orders): Started {
    const stop = new AbortController();
    // Every job and request in flight listens to it.
    setMaxListeners(0, stop.signal);
    const chain: Chain = {
      id,
      client: nodes.chain(id),
      signal: stop.signal,
      control: withSettings(connect(runner.databaseUrl, { max: 1 })),
      lookNow: createAlarm(),
      workNow: createAlarm(),
      jobs: new Set(),
      orders,
    };
    const loop = Promise.all([
      followChain(runner, chain),
      workJobs(runner, chain),
      watchMempool(runner, chain),
    ]).finally(() => {
      loops.delete(chain);
      return chain.control.end({ timeout: 0 });
    });
    loops.set(chain, loop);
    return { chain, stop };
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
          ${runner.id}, ${host}, ${process.pid}, ${only}::bigint[], ${runner.concurrency})
      `;
      for (const [id, { stop }] of started) {
        if (rows.some((row) => row.chain_id === id)) continue;
        stop.abort();
        started.delete(id);
      }
      // A new chain's endpoints must be known before it is asked anything.
      if (rows.some((row) => !started.has(row.chain_id))) await nodes.sync();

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
    abandon: () => Promise.all([...loops.keys()].map(({ control }) => control.end({ timeout: 0 }))),
    async stop() {
      for (const { stop } of started.values()) stop.abort();
      await Promise.all(loops.values());
      await sql`select evm_private.leave(${runner.id})`;
    },
  };
}
