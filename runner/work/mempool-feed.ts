import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { ChainClient, Outcome, Subscription } from "../rpc/protocol/types.ts";

/** Whole transactions or their hashes, as the node chose, and the endpoint that knows them. */
export type Announced = Readonly<{ items: readonly unknown[]; endpoint?: string }>;

export type Feed = Readonly<{
  /**
   * What was announced since the last call. If no endpoint shows its mempool it throws, or gives
   * nothing while a socket may yet be accepted.
   */
  take(): Promise<Announced | undefined>;
  /** Has items that could not be stored taken again, once: no node announces them twice. */
  giveBack(items: readonly unknown[]): void;
  close(): Promise<void>;
}>;

type Filter = Readonly<{ id: unknown; endpoint: string }>;

/** While the database is away, announcements beyond this many are lost. */
const mostWaiting = 20_000;
/** How long a socket may take to accept whole transactions before it is asked for hashes. */
const socketGraceMs = 3000;
/** By then both kinds of subscription have been tried. */
const openingMs = 2 * socketGraceMs;

/** Reads a chain's mempool from a socket, and from a polled filter while there is none. */
export function openFeed(client: ChainClient, chainSignal: AbortSignal): Feed {
  const closing = new AbortController();
  const signal = AbortSignal.any([chainSignal, closing.signal]);
  const waiting: unknown[] = [];
  const hear = (item: unknown) => void (waiting.length < mostWaiting && waiting.push(item));

  const whole = client.subscribe(["newPendingTransactions", true], hear, signal);
  let wholeHeardAt = Date.now();
  let hashes: Readonly<{ subscription: Subscription; stop: AbortController }> | undefined;
  let filter: Filter | undefined;
  let givenBack = new Set<unknown>();
  const openedAt = Date.now();

  async function call(method: string, params: unknown[], endpoint?: string): Promise<Outcome> {
    const [outcome] = await client.call([{ method, params }], { signal, urgent: true, endpoint });
    return outcome as Outcome;
  }

  function socketEndpoint(): string | undefined {
    if (whole.endpoint()) {
      wholeHeardAt = Date.now();
      hashes?.stop.abort();
      hashes = undefined;
    } else if (!hashes && Date.now() - wholeHeardAt > socketGraceMs) {
      const stop = new AbortController();
      const either = AbortSignal.any([signal, stop.signal]);
      hashes = { stop, subscription: client.subscribe(["newPendingTransactions"], hear, either) };
    }
    return whole.endpoint() ?? hashes?.subscription.endpoint();
  }

  async function createFilter(): Promise<Filter> {
    const method = "eth_newPendingTransactionFilter";
    let outcome = await call(method, [true]);
    if (!outcome.ok && outcome.failure.kind !== "method_unsupported") {
      outcome = await call(method, []);
    }
    if (outcome.ok) return { id: outcome.result, endpoint: outcome.endpoint };
    // A node that is away may well have the method.
    if (outcome.failure.kind === "transient") throw new RpcError(outcome.failure);
    const ways = `newPendingTransactions over a WebSocket, or ${method}`;
    const message = `the mempool needs an endpoint that serves ${ways}: ${outcome.failure.message}`;
    throw new RpcError({ ...outcome.failure, message });
  }

  /** Nodes forget filters that rest, and all of them when they restart. */
  async function poll({ id, endpoint }: Filter): Promise<void> {
    const outcome = await call("eth_getFilterChanges", [id], endpoint);
    if (outcome.ok && Array.isArray(outcome.result)) outcome.result.forEach(hear);
    else filter = undefined;
  }

  async function dropFilter(): Promise<void> {
    if (filter) await call("eth_uninstallFilter", [filter.id], filter.endpoint);
    filter = undefined;
  }

  async function openFilter(): Promise<void> {
    filter = await createFilter();
    // Behind a load balancer, every poll may reach a node that never had the filter.
    const { endpoint } = filter;
    await poll(filter);
    if (!filter) {
      throw new Error(`endpoint ${endpoint} forgets a filter at once. Use a WebSocket URL`);
    }
  }

  return {
    async take() {
      // Read first, so that the filter's last poll overlaps the socket's first announcements.
      const socket = socketEndpoint();
      if (filter) await poll(filter);
      try {
        if (socket) await dropFilter();
        else if (!filter) await openFilter();
      } catch (error) {
        if (Date.now() - openedAt > openingMs) throw error;
        return undefined;
      }
      return { items: waiting.splice(0), endpoint: socket ?? filter?.endpoint };
    },
    giveBack(items) {
      givenBack = new Set(items.filter((item) => !givenBack.has(item)));
      givenBack.forEach(hear);
    },
    async close() {
      // The node drops an idle filter by itself.
      await dropFilter().catch(() => {});
      closing.abort();
    },
  };
}
