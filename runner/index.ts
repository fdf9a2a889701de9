import { connectNow } from "./database/connect.ts";
import { parseDatabaseUrl } from "./database/url.ts";
import { waitForDatabase } from "./database/wait.ts";
import { install as installSchema } from "./install/install.ts";
import { createLog } from "./log.ts";
import type { InstallOptions, RunOptions } from "./options.ts";

export { SchemaMismatchError } from "./install/state.ts";
export type { Log } from "./log.ts";
export type { InstallOptions, RunOptions } from "./options.ts";
export type { FeedEvent, FeedOptions } from "./read-feed.ts";
export { readFeed } from "./read-feed.ts";
export type { Middleware, RpcRequest, RpcResponse } from "./rpc/protocol/types.ts";

/** Installs or upgrades pg-evm in one transaction. Safe to repeat, and to race. */
export async function install({
  databaseUrl,
  directUrl,
  log,
}: InstallOptions): Promise<"installed" | "upgraded" | "unchanged"> {
  parseDatabaseUrl(databaseUrl, "databaseUrl");
  if (directUrl) parseDatabaseUrl(directUrl, "directUrl");
  return installSchema({ databaseUrl: directUrl || databaseUrl, log });
}

/**
 * Installs or upgrades pg-evm if needed, then indexes until aborted or idle. Unless `untilIdle` is
 * set, it first waits for a database that is not up yet.
 */
export async function run(options: RunOptions): Promise<void> {
  const { log = createLog(), signal, databaseUrl, directUrl } = options;
  if (signal?.aborted) return;
  async function prepare() {
    const outcome = await install(options);
    if (outcome !== "unchanged") log("info", `${outcome} pg-evm`);
    // The pooler may come up later than its server.
    if (directUrl) await (await connectNow(databaseUrl, { max: 1 })).end();
  }
  const [, runner] = await Promise.all([
    options.untilIdle ? prepare() : waitForDatabase(prepare, { log, signal }),
    // Those who only install need not load the runner.
    import("./run.ts"),
  ]);
  if (!signal?.aborted) await runner.run({ ...options, log });
}
