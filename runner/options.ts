import type { Log } from "./log.ts";
import type { Middleware } from "./rpc/protocol/types.ts";

export type InstallOptions = Readonly<{
  /** A postgres:// URL, for a role that owns the database. */
  databaseUrl: string;
  /** The same database without its pooler, for installing and for LISTEN. */
  directUrl?: string;
  /** By default, one line an event on stderr. */
  log?: Log;
}>;

export type RunOptions = InstallOptions &
  Readonly<{
    /** Endpoints to add first, with their chains. */
    rpcUrls?: string[];
    /** Work only on these chains. */
    chains?: bigint[];
    /** Resolve once caught up, and reject once nothing more can be done. */
    untilIdle?: boolean;
    /** How many ranges of each chain to work on at once. */
    concurrency?: number;
    /** Stops the runner, which then resolves. */
    signal?: AbortSignal;
    /** Told the problem when indexing stalls, and `undefined` when it goes on. */
    onStall?: (problem: string | undefined) => void;
    /** Wraps every request to a node: to sign, cache or log it. */
    middleware?: Middleware;
    /** Fills the EVM_ variables in endpoints and feeds. By default, the process's environment. */
    env?: Record<string, string | undefined>;
  }>;
