import { type ConnectOptions, connect, type Sql } from "../database/connect.ts";
import { noWaitingLimits, ownSettings, withSettings } from "../database/settings.ts";
import { startWatchdog } from "../database/watchdog.ts";
import type { Log } from "../log.ts";

/** All of a runner's connections come from here, so that none can hang or keep a lock for good. */
export type Pools = Readonly<{
  /** For our own statements. */
  open(options: ConnectOptions): Sql;
  /** Handlers are the user's SQL, which keeps the role's settings and its statement_timeout. */
  openForHandlers(options: ConnectOptions): Sql;
  /** Past the pooler, if there is a way, and with no transaction around a statement. */
  openDirect(options: ConnectOptions): Sql;
  close(pool: Sql): Promise<void>;
  closeAll(): Promise<unknown>;
}>;

/**
 * A runner never pauses within a transaction. So if the server has to wait for one, it has died or
 * been cut off, and its locks must go.
 */
const deadRunnerLimits = { idle_in_transaction_session_timeout: "10s", tcp_user_timeout: "10s" };

/** The driver's own pause between attempts to connect grows to 20 seconds. */
const backoff = (attempts: number) => Math.min(2 ** attempts / 50, 2);

export function createPools(databaseUrl: string, directUrl: string | undefined, log: Log): Pools {
  const open = new Set<Sql>();
  const urls = new Set([databaseUrl, directUrl ?? databaseUrl]);
  const watchdogs = new Map([...urls].map((url) => [url, startWatchdog(url, log)]));

  function watched(url: string, options: ConnectOptions): Sql {
    const pool = connect(url, { backoff, ...options });
    watchdogs.get(url)?.watch(pool);
    return pool;
  }

  function keep(pool: Sql): Sql {
    open.add(pool);
    return pool;
  }

  function close(pool: Sql): Promise<void> {
    open.delete(pool);
    return pool.end({ timeout: 0 });
  }

  const under = (settings: Record<string, string>) => (options: ConnectOptions) =>
    keep(withSettings(watched(databaseUrl, options), { ...settings, ...deadRunnerLimits }));

  return {
    open: under(ownSettings),
    openForHandlers: under(noWaitingLimits),
    openDirect: (options) => keep(watched(directUrl ?? databaseUrl, options)),
    close,
    closeAll() {
      for (const watchdog of watchdogs.values()) watchdog.stop();
      return Promise.allSettled([...open].map(close));
    },
  };
}
