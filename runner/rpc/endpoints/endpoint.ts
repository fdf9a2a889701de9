import { setMaxListeners } from "node:events";
import type { Log } from "../../log.ts";
import type { Middleware, PagedMethod } from "../protocol/types.ts";
import { openHttp } from "../transport/http.ts";
import { type Environment, type Redact, resolveTarget } from "../transport/secrets.ts";
import { openSocket } from "../transport/socket.ts";
import type { Transport } from "../transport/transport.ts";
import { createGate, type Gate } from "./gate.ts";
import { createLimit, type Limit } from "./limit.ts";
import { createPace, type Pace, pacedBatchSize } from "./pace.ts";

export type Health =
  | "unknown"
  | "healthy"
  | "lagging"
  | "rate_limited"
  | "failing"
  | "down"
  | "unauthorized"
  | "wrong_chain"
  | "misconfigured";

export type LimitName =
  | "log_range"
  | "log_results"
  | "truncates_at"
  | "trace_range"
  | "trace_results"
  | "truncates_traces_at"
  | "filter_values"
  | "batch_size"
  | "response_bytes"
  | "history_from"
  | "state_depth";

/** An element of evm_private.enabled_endpoints(). */
export type EndpointRow = Readonly<{
  endpoint_id: number;
  generation: number;
  chain_id: string;
  name: string;
  kind?: "rpc" | "sqd";
  url: string;
  /** The labels of its host that may be a key. */
  host_keys?: readonly string[];
  priority: number;
  archive?: boolean | null;
  headers?: Readonly<Record<string, string>> | null;
  max_requests_per_second?: number | null;
  max_concurrency?: number | null;
  max_batch_size?: number | null;
  max_log_range?: number | null;
  request_timeout?: number | null;
  health: Health;
  limits: Readonly<Partial<Record<LimitName, number>>>;
  unsupported: Readonly<Record<string, string>>;
}>;

/** What has changed since SQL was last told. A null limit is lifted. */
export type Report = {
  health?: Health;
  last_error?: string;
  last_error_at?: string;
  head_block?: string;
  limits?: Partial<Record<LimitName, number | null>>;
  unsupported?: Record<string, string>;
};

/** What all the endpoints of a runner share. */
export type Services = Readonly<{
  env: Environment;
  log: Log;
  middleware?: Middleware;
  reserve(endpointId: number, milliseconds: number): Promise<number>;
  count(row: EndpointRow, method: string, what: "calls" | "errors"): void;
}>;

/** This runner's view of one endpoint. Times are those of Date.now(). */
export type Endpoint = {
  row: EndpointRow;
  readonly services: Services;
  /** Absent if the URL cannot be filled in. */
  readonly link?: Readonly<{ transport: Transport; headers: Readonly<Record<string, string>> }>;
  readonly redact: Redact;
  readonly gate: Gate;
  readonly pace: Pace;
  readonly closed: AbortController;
  report: Report;

  health: Health;
  lastError: string;
  answeredAt: number;
  /** Whether it has given the right chain id since its last fault. */
  verified: boolean;
  verifying?: Promise<void>;
  /** Faults in a row, the time of the last, and how long others are preferred for it. */
  faults: { count: number; at: number; restUntil: number };
  /** Rate limits in a row, and how far they have narrowed the flow. */
  throttle: {
    count: number;
    at: number;
    until: number;
    level: number;
    easedAt: number;
    quota: boolean;
  };
  /** A batch size that holds for a while, after a larger one was rate limited time and again. */
  burst: { size: number; until: number };
  /** Requests routed here and not yet finished. */
  load: number;
  usedAt: number;

  head: { number: bigint; checkedAt: number; movedAt: number; interval: number };
  askingHead?: Promise<void>;
  /** A block that another endpoint had at that time, and this one has not reached. */
  behind?: Readonly<{ block: bigint; since: number }>;
  lagging: boolean;

  learned: Partial<Record<LimitName, number>>;
  readonly limits: Readonly<Record<"batch_size" | "filter_values", Limit>>;
  /** When each refused method may be tried again. */
  readonly unsupported: Map<string, number>;
  /** For each method: that it has worked, or what it has failed on without a reason. */
  readonly trackRecord: Map<string, "served" | Readonly<{ subjects: Set<string>; since: number }>>;
  readonly paging: Readonly<Record<PagedMethod, Paging>>;
};

/** What is known of an endpoint's caps on one method that is asked about ranges of blocks. */
export type Paging = Readonly<{
  range: Limit;
  /** The names under which its caps are learned. */
  caps: (typeof pagingCaps)[PagedMethod];
  /** The most rows in one reply; replies since one was too large; how many make a calm spell. */
  replies: { most: number; sinceRefusal: number; calm: number };
}>;

const pagingCaps = {
  eth_getLogs: { range: "log_range", results: "log_results", truncation: "truncates_at" },
  trace_filter: {
    range: "trace_range",
    results: "trace_results",
    truncation: "truncates_traces_at",
  },
} as const;

const defaultConcurrency = 16;
const defaultBatchSize = 50;

export function createEndpoint(row: EndpointRow, services: Services): Endpoint {
  const { problem, ...connection } = connect(row, services.env);
  const limit = (name: LimitName) => createLimit((cap) => learn(endpoint, name, cap));
  const paging = (caps: Paging["caps"]): Paging => ({
    range: limit(caps.range),
    caps,
    replies: { most: 0, sinceRefusal: Infinity, calm: 2 },
  });
  const endpoint: Endpoint = {
    row,
    services,
    ...connection,
    gate: createGate(() => room(endpoint)),
    pace: createPace((milliseconds) => services.reserve(row.endpoint_id, milliseconds)),
    closed: new AbortController(),
    report: {},
    health: "unknown",
    lastError: problem ?? "",
    answeredAt: 0,
    verified: false,
    faults: { count: 0, at: 0, restUntil: 0 },
    throttle: { count: 0, at: 0, until: 0, level: 0, easedAt: 0, quota: false },
    burst: { size: Infinity, until: 0 },
    load: 0,
    usedAt: 0,
    head: { number: -1n, checkedAt: 0, movedAt: 0, interval: 0 },
    lagging: false,
    learned: {},
    limits: {
      batch_size: limit("batch_size"),
      filter_values: limit("filter_values"),
    },
    unsupported: new Map(),
    trackRecord: new Map(),
    paging: {
      eth_getLogs: paging(pagingCaps.eth_getLogs),
      trace_filter: paging(pagingCaps.trace_filter),
    },
  };
  setMaxListeners(0, endpoint.closed.signal);
  adoptRow(endpoint, row);
  return endpoint;
}

function connect(
  row: EndpointRow,
  env: Environment,
): Pick<Endpoint, "link" | "redact"> & { problem?: string } {
  try {
    const { target, redact } = resolveTarget(row.url, row.headers ?? {}, env, row.host_keys);
    const open = target.url.protocol.startsWith("ws") ? openSocket : openHttp;
    return { link: { transport: open(target.url), headers: target.headers }, redact };
  } catch (error) {
    return { redact: (text) => text, problem: (error as Error).message };
  }
}

export function closeEndpoint(endpoint: Endpoint): void {
  endpoint.closed.abort();
  endpoint.link?.transport.close();
}

/** Takes over the user's settings, and what other runners have learned. */
export function adoptRow(endpoint: Endpoint, row: EndpointRow): void {
  endpoint.row = row;
  endpoint.learned = Object.fromEntries(
    Object.entries({ ...row.limits, ...endpoint.report.limits }).filter(([, cap]) => cap !== null),
  );
  for (const name of ["batch_size", "filter_values"] as const) {
    const cap = endpoint.learned[name];
    if (cap !== undefined) endpoint.limits[name].adopt(cap);
  }
  for (const { range, caps } of Object.values(endpoint.paging)) {
    const cap = endpoint.learned[caps.range];
    if (cap !== undefined) range.adopt(cap);
  }
  for (const [method, until] of Object.entries({
    ...row.unsupported,
    ...endpoint.report.unsupported,
  })) {
    endpoint.unsupported.set(method, Date.parse(until));
  }
}

export function learn(endpoint: Endpoint, name: LimitName, value: number | null): void {
  if ((endpoint.learned[name] ?? null) === value) return;
  // Some limits are refined many times, and only the first is news.
  if (value !== null && endpoint.learned[name] === undefined) {
    tell(endpoint, "info", "learned a limit of an endpoint", { [name]: value });
  }
  endpoint.learned[name] = value ?? undefined;
  endpoint.report.limits = { ...endpoint.report.limits, [name]: value };
}

export function lacksMethod(endpoint: Endpoint, method: string): boolean {
  return (endpoint.unsupported.get(method) ?? 0) > Date.now();
}

export function highestHead(endpoints: readonly Endpoint[]): bigint {
  let highest = -1n;
  for (const { head } of endpoints) if (head.number > highest) highest = head.number;
  return highest;
}

export function isPortal({ row }: Endpoint): boolean {
  return row.kind === "sqd";
}

export function isSocket(endpoint: Endpoint): boolean {
  return endpoint.link?.transport.listen !== undefined;
}

/** The most calls that the settings and recent rate limits allow in one request. */
export function batchCeiling({ row, burst }: Endpoint): number {
  const paced = row.max_requests_per_second
    ? pacedBatchSize(row.max_requests_per_second)
    : Infinity;
  return Math.min(
    row.max_batch_size ?? defaultBatchSize,
    paced,
    burst.until > Date.now() ? burst.size : Infinity,
  );
}

/** One place is kept for the head, unless there is only one. */
function room({ row, throttle }: Endpoint): { total: number; history: number } {
  const total = row.max_concurrency ?? 2 * defaultConcurrency;
  const history = row.max_concurrency ? total - 1 : defaultConcurrency;
  return { total, history: Math.max(1, history >> throttle.level) };
}

export function tell(
  { row, services }: Endpoint,
  ...[level, message, fields]: Parameters<Log>
): void {
  services.log(level, message, { chain: BigInt(row.chain_id), endpoint: row.name, ...fields });
}
