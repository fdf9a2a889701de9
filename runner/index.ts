import { assertDatabaseUrl } from "./database/connect.ts";
import { install as installSchema } from "./install/install.ts";
import { createLog, type Log } from "./log.ts";
import type { Middleware } from "./rpc/types.ts";

export { SchemaMismatchError } from "./install/state.ts";
export type { Log } from "./log.ts";
export type { Middleware, RpcRequest, RpcResponse } from "./rpc/types.ts";

export type InstallOptions = Readonly<{
  /** A postgres:// URL, for a role that owns the database. */
  databaseUrl: string;
  /** The same database without its pooler, for installing and for LISTEN. */
  directUrl?: string;
}>;

export type RunOptions = InstallOptions &
  Readonly<{
    /** Endpoints to add first, with their chains. */
    rpcUrls?: string[];
    /** Work only on these chains. */
    chains?: bigint[];
    /** Resolve once caught up, and reject once nothing more can be done. */
    untilIdle?: boolean;
    /** How many ranges to work on at once. */
    concurrency?: number;
    /** Stops the runner, which then resolves. */
    signal?: AbortSignal;
    /** By default, one line an event on stderr. */
    log?: Log;
    /** Wraps every request to a node: to sign, cache or log it. */
    middleware?: Middleware;
    /** Fills the EVM_ variables in endpoints. By default, the process's environment. */
    env?: Record<string, string | undefined>;
  }>;

/** Installs or upgrades pg-evm in one transaction. Safe to repeat, and to race. */
export async function install({
  databaseUrl,
  directUrl,
}: InstallOptions): Promise<"installed" | "upgraded" | "unchanged"> {
  assertDatabaseUrl(databaseUrl, "databaseUrl");
  if (directUrl) assertDatabaseUrl(directUrl, "directUrl");
  return installSchema({ databaseUrl: directUrl || databaseUrl });
}

/** Installs or upgrades pg-evm if needed, then indexes until aborted or idle. */
export async function run(options: RunOptions): Promise<void> {
  const { log = createLog(), signal } = options;
  if (signal?.aborted) return;
  const outcome = await install(options);
  if (outcome !== "unchanged") log("info", `${outcome} pg-evm`);
  // Those who only install need not load the runner.
  // @ts-expect-error: run.ts is yet to come
  const runner = await import("./run.ts");
  if (!signal?.aborted) await runner.run({ ...options, log });
}
