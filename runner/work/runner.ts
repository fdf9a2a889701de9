import type { Sql } from "../database/connect.ts";
import type { Log } from "../log.ts";
import type { ChainClient } from "../rpc/protocol/types.ts";
import type { Alarm } from "./alarm.ts";
import type { Pools } from "./pools.ts";
import type { Queue } from "./queue.ts";

/** What all the loops of one runner share. */
export type Runner = Readonly<{
  id: string;
  concurrency: number;
  pools: Pools;
  sql: Sql;
  /** A pool of its own, so that the head never waits behind a backfill. */
  headSql: Sql;
  /** And one for handlers, so that slow ones take no connection from indexing. */
  handlerSql: Sql;
  queue: Queue;
  log: Log;
  /** Rung whenever a chain has found no job to start, and has none running. */
  progressed: Alarm;
}>;

/** How SQL wants a chain followed. It may change with every heartbeat. */
export type Orders = Readonly<{
  /** The name of its pg-boss queue. */
  queue: string;
  follows: boolean;
  poll_ms: number;
  needs_heads: boolean;
  needs_tag: boolean;
  needs_mempool: boolean;
}>;

/** One chain, as long as this runner works on it. */
export type Chain = {
  readonly id: bigint;
  readonly client: ChainClient;
  readonly signal: AbortSignal;
  /** Follows `signal`, when handlers have had their time to catch up. */
  readonly handlersSignal: AbortSignal;
  /** One connection for scheduling and planning, so that their query plans are made once. */
  readonly control: Sql;
  /** Ring to have the follower ask for the head. */
  readonly lookNow: Alarm;
  /** Ring to have jobs scheduled and taken. */
  readonly workNow: Alarm;
  /** The ids of the jobs that are running here. */
  readonly jobs: Set<string>;
  orders: Orders;
  /** When the look after the last good one is or was due to begin, by performance.now(). */
  lookDueAt: number;
  /** When it last made calls other than for the head. */
  workedAt: number;
};
