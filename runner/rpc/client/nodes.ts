import type { Sql } from "../../database/connect.ts";
import type { Log } from "../../log.ts";
import {
  adoptRow,
  closeEndpoint,
  createEndpoint,
  type Endpoint,
  type EndpointRow,
  isPortal,
  type Services,
} from "../endpoints/endpoint.ts";
import { isBroken, setHealth } from "../endpoints/health.ts";
import { ask, reviveEndpoints } from "../endpoints/probe.ts";
import { createStore } from "../endpoints/store.ts";
import { parseQuantity } from "../protocol/quantities.ts";
import type { ChainClient, Middleware } from "../protocol/types.ts";
import type { Environment } from "../transport/secrets.ts";
import { abortable, backoff, sleep } from "../transport/waiting.ts";
import { createChainClient } from "./chain-client.ts";

export type NodesOptions = Readonly<{
  sql: Sql;
  env: Environment;
  log: Log;
  middleware?: Middleware;
  /** Not a runner, and perhaps without its keys or its network: it saves only its usage. */
  isVisitor?: boolean;
}>;

/** The endpoints of every chain, kept in step with evm.endpoints. */
export type Nodes = Readonly<{
  /** Always the same object for a chain. Only chains asked for here are ever contacted. */
  chain(chainId: bigint): ChainClient;
  /**
   * Saves usage, health and limits, and reloads the endpoints. A failure loses nothing. Without
   * `savesUsage`, usage alone is no reason to write.
   */
  sync(options?: Readonly<{ savesUsage: boolean }>): Promise<void>;
  /** Asks the node its chain id, and adds the chain and the endpoint unless they are present. */
  addEndpoint(url: string): Promise<bigint>;
  close(): Promise<void>;
}>;

const lastSaveTimeout = 3000;

export function openNodes({ sql, env, log, middleware, isVisitor }: NodesOptions): Nodes {
  const store = createStore(sql);
  const services: Services = { env, log, middleware, count: store.count, reserve: store.reserve };
  const clients = new Map<bigint, ChainClient>();
  let endpoints: Endpoint[] = [];
  let closed = false;
  let syncing: Promise<unknown> = Promise.resolve();
  let queued: Promise<void> | undefined;
  let isUsageDue = false;

  const endpointsOf = (chainId: bigint) =>
    closed ? [] : endpoints.filter(({ row }) => row.chain_id === String(chainId));

  function reload(rows: readonly EndpointRow[]): void {
    const before = endpoints;
    endpoints = rows.map((row) => {
      const kept = before.find((endpoint) => isSameNode(endpoint.row, row));
      if (!kept) return createEndpoint(row, services);
      adoptRow(kept, row);
      // Another runner's trouble with the endpoint is not the last word while it works for us.
      const works = kept.health === "healthy" && Date.now() - kept.answeredAt < 2000;
      if (kept.health !== row.health && (works || row.health === "unknown")) {
        kept.report.health = kept.health;
      }
      return kept;
    });
    for (const endpoint of before) if (!endpoints.includes(endpoint)) closeEndpoint(endpoint);
  }

  function review(chainId: bigint): void {
    const own = endpointsOf(chainId);
    for (const endpoint of own) {
      if (!endpoint.link && endpoint.health === "unknown") {
        setHealth(endpoint, "misconfigured", endpoint.lastError);
      }
    }
    reviveEndpoints(own.filter((endpoint) => !isPortal(endpoint)));
  }

  async function syncOnce(): Promise<void> {
    const known = endpoints;
    const savesUsage = isUsageDue;
    isUsageDue = false;
    const rows = await store.exchange(isVisitor ? [] : known, savesUsage);
    if (closed) return;
    reload(rows);
    for (const chainId of clients.keys()) review(chainId);
    if (isVisitor) return;

    // An earlier run's verdict must not block a runner that was restarted with the right key.
    const toRecheck = endpoints.filter(
      (endpoint) => !known.includes(endpoint) && endpoint.link && isBroken(endpoint.row.health),
    );
    for (const endpoint of toRecheck) endpoint.report.health ??= "unknown";
    if (toRecheck.length > 0) await store.exchange(toRecheck);
  }

  /** One runs at a time, and all who ask meanwhile share the next. */
  function sync({ savesUsage } = { savesUsage: true }): Promise<void> {
    isUsageDue ||= savesUsage;
    queued ??= syncing.then(() => {
      queued = undefined;
      return syncOnce();
    });
    syncing = queued.catch(() => {});
    return queued;
  }

  return {
    chain(chainId) {
      const known = clients.get(chainId);
      if (known) return known;
      const client = createChainClient(() => endpointsOf(chainId));
      clients.set(chainId, client);
      review(chainId);
      return client;
    },
    sync,
    async addEndpoint(url) {
      const chainId = await askChainId(sql, url.trim(), services);
      await sql`select evm_private.add_endpoint(${String(chainId)}, ${url.trim()})`;
      await sync();
      return chainId;
    },
    async close() {
      closed = true;
      endpoints.forEach(closeEndpoint);
      await abortable(sync(), AbortSignal.timeout(lastSaveTimeout)).catch((error: Error) => {
        log("warn", "could not save the last RPC usage", { error: error.message });
      });
    },
  };
}

function isSameNode(a: EndpointRow, b: EndpointRow): boolean {
  return a.endpoint_id === b.endpoint_id && a.generation === b.generation && a.url === b.url;
}

async function askChainId(sql: Sql, url: string, services: Services): Promise<bigint> {
  const { host = "", hostname = "" } = URL.canParse(url) ? new URL(url) : {};
  const [{ keys }] = await sql<[{ keys: string[] }]>`
    select to_jsonb(evm_private.host_keys(${hostname})) as keys
  `;
  const name = keys.reduce((shown, key) => shown.replace(key, "***"), host) || "the node";
  const endpoint = createEndpoint(
    {
      endpoint_id: 0,
      generation: 0,
      chain_id: "0",
      name,
      url,
      host_keys: keys,
      priority: 0,
      health: "unknown",
      limits: {},
      unsupported: {},
    },
    { ...services, log() {}, count() {} },
  );
  let reason = endpoint.lastError;
  try {
    for (let attempt = 1; endpoint.link && attempt <= 3; attempt++) {
      const answer = await ask(endpoint, "eth_chainId");
      const chainId = answer && !answer.refusal ? parseQuantity(answer.result) : undefined;
      if (chainId) return chainId;
      if (answer) reason = answer.refusal?.message ?? "eth_chainId gave no chain id";
      if (answer?.refusal?.timedOut || attempt === 3) break;
      const limited = Math.min(endpoint.throttle.until - Date.now() + 1, 5000);
      await sleep(Math.max(limited, backoff(attempt, 200, 1000)), endpoint.closed.signal);
    }
  } finally {
    closeEndpoint(endpoint);
  }
  const hint = endpoint.link ? " Check the URL, and that the node is running." : "";
  throw new Error(`cannot get the chain id from ${name}: ${reason}.${hint}`);
}
