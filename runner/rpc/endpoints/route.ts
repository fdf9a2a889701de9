import { needsState, recentStateDepth } from "../protocol/methods.ts";
import type { Call, CallOptions, Failure } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import { backoff } from "../transport/waiting.ts";
import { type Endpoint, isSocket, lacksMethod } from "./endpoint.ts";
import { isBroken } from "./health.ts";

/** What has been tried for one piece of work. */
export type Attempts = {
  /** An endpoint with `maxStrikes` is not asked again. */
  strikes?: Map<Endpoint, number>;
  /** When it was first made to wait for a rate limit. */
  limitedSince?: number;
  /** How often it has itself been refused for the rate. */
  rateLimits?: number;
  /** The smallest request failed as the larger ones did. */
  sizeRuledOut?: boolean;
  failure?: Failure;
};

export type Route =
  | Readonly<{ endpoint: Endpoint; wait: number; failure?: undefined }>
  | Readonly<{ failure: Failure }>;

const maxStrikes = 5;
/** How long work waits out rate limits, counted from the endpoint's last answer. */
const patience = 120_000;
/** A call that costs more than a plan allows in a second is refused for ever, while others pass. */
const maxRateLimits = 20;

export function strikesOf(attempts: Attempts, endpoint: Endpoint): number {
  return attempts.strikes?.get(endpoint) ?? 0;
}

/** Records a refusal that asking again, or elsewhere, may get past. */
export function strike(attempts: Attempts, endpoint: Endpoint, refusal: Refusal): void {
  const { failure } = attempts;
  const replaces =
    !failure ||
    failure.endpoint === endpoint.row.name ||
    usefulness(refusal) >= usefulness(failure);
  if (replaces) attempts.failure = toFailure(endpoint, refusal);
  if (refusal.kind === "rate_limited") attempts.rateLimits = (attempts.rateLimits ?? 0) + 1;
  attempts.strikes ??= new Map();
  attempts.strikes.set(endpoint, strikesOf(attempts, endpoint) + weigh(refusal));
}

/** Of several endpoints' refusals, the caller hears the one that leaves it the most to try. */
function usefulness({ kind }: Refusal | Failure): number {
  if (kind === "too_many_results" || kind === "response_too_large") return 2;
  return kind === "pruned_history" || kind === "method_unsupported" ? 0 : 1;
}

function weigh({ kind, vague, timedOut }: Refusal): number {
  if (kind === "rate_limited") return vague ? 1 : 0;
  if (/method_unsupported|too_many_results|response_too_large/.test(kind)) return maxStrikes;
  // A pool of nodes behind one URL may hold one that has what another has pruned.
  if (kind === "pruned_history") return 3;
  return timedOut || kind === "auth" ? 2 : 1;
}

export function toFailure(endpoint: Endpoint, { kind, message, data }: Refusal): Failure {
  return {
    kind: kind === "filter_too_large" ? "bad_request" : kind,
    message,
    endpoint: endpoint.row.name,
    ...(data === undefined ? {} : { data }),
  };
}

/** Picks the endpoint for a call, and how long to wait before asking it; or gives up. */
export function route(
  endpoints: readonly Endpoint[],
  call: Call,
  attempts: Attempts,
  options: CallOptions,
): Route {
  const now = Date.now();
  const allowed = endpoints.filter(({ row }) => (options.endpoint ?? row.name) === row.name);
  const candidates = allowed.filter(
    (endpoint) =>
      !isBroken(endpoint.health) &&
      !lacksMethod(endpoint, call.method) &&
      strikesOf(attempts, endpoint) < maxStrikes &&
      worthWaiting(endpoint, attempts, now),
  );
  const [endpoint] = candidates.length < 2 ? candidates : rank(candidates, call, attempts, options);
  if (!endpoint) return { failure: explain(allowed, call, attempts, options) };

  const strikes = strikesOf(attempts, endpoint);
  const limited = endpoint.throttle.until - now;
  if (limited > 0) attempts.limitedSince ??= now;
  const setbacks = strikes + (limited > 0 ? (attempts.rateLimits ?? 0) : 0);
  const pause = setbacks > 0 ? backoff(setbacks, 100, limited > 0 ? 5000 : 1000) : 0;
  return { endpoint, wait: Math.max(limited, pause) };
}

function worthWaiting(
  { throttle, answeredAt }: Endpoint,
  attempts: Attempts,
  now: number,
): boolean {
  if (throttle.until <= now) return true;
  if ((attempts.rateLimits ?? 0) >= maxRateLimits) return false;
  if (throttle.quota) return throttle.count === 1 && throttle.until - now < 5000;
  return throttle.until < Math.max(attempts.limitedSince ?? now, answeredAt) + patience;
}

/** Best first. Each term counts only between endpoints that tie on those before it. */
export function rank(
  endpoints: readonly Endpoint[],
  call: Call,
  attempts: Attempts,
  options: Partial<CallOptions>,
): Endpoint[] {
  const now = Date.now();
  const { block } = call;
  const terms = (endpoint: Endpoint): number[] => {
    const { row, head, health, faults, throttle } = endpoint;
    const reached = block === undefined || block <= head.number;
    // The follower stays with one node, so that it sees one chain.
    const spread = block !== undefined && !options.urgent;
    return [
      options.distrust?.includes(row.name) === true,
      strikesOf(attempts, endpoint),
      health === "down",
      hasPruned(endpoint, call),
      Math.max(0, throttle.until - now),
      faults.restUntil > now,
      endpoint.lagging && (block === undefined || !reached),
      -row.priority,
      row.archive === true,
      options.urgent === true && !reached,
      isSocket(endpoint),
      spread && endpoint.load,
      spread && endpoint.usedAt,
    ].map(Number);
  };
  return endpoints
    .map((endpoint) => ({ endpoint, terms: terms(endpoint) }))
    .sort((a, b) => a.terms.map((term, i) => term - (b.terms[i] ?? 0)).find(Boolean) ?? 0)
    .map(({ endpoint }) => endpoint);
}

/** Such an endpoint remains a last resort, since this is only a belief. */
export function hasPruned({ row, head, learned }: Endpoint, { method, block }: Call): boolean {
  if (block === undefined) return false;
  if (block < (learned.history_from ?? 0)) return true;
  if (!needsState(method)) return false;
  const kept = learned.state_depth ?? (row.archive === false ? recentStateDepth - 1 : Infinity);
  return head.number - block > kept;
}

let turn = 0;

/** Counts the work against the endpoint while it runs, so that other work goes elsewhere. */
export async function occupy<Value>(
  endpoint: Endpoint,
  work: () => Promise<Value>,
): Promise<Value> {
  endpoint.load++;
  endpoint.usedAt = ++turn;
  try {
    return await work();
  } finally {
    endpoint.load--;
  }
}

function explain(
  endpoints: readonly Endpoint[],
  call: Call,
  { failure }: Attempts,
  options: CallOptions,
): Failure {
  const usable = endpoints.filter(({ health }) => !isBroken(health));
  const able = usable.filter((endpoint) => !lacksMethod(endpoint, call.method));
  if (usable.length > 0 && able.length === 0) {
    const message = failure?.message ?? `no endpoint supports ${call.method}`;
    return { ...failure, kind: "method_unsupported", message };
  }
  // One that was never asked, because of a long rate limit, may yet have what others lack.
  const limited = able.find(({ throttle }) => throttle.until > Date.now());
  if (failure && usable.length > 0 && (!limited || usefulness(failure) > 0)) return failure;
  const resting = limited ?? able[0];
  if (resting) {
    return { kind: "rate_limited", message: resting.lastError, endpoint: resting.row.name };
  }

  const [broken] = endpoints;
  if (broken) {
    const kind = broken.health === "unauthorized" ? "auth" : "no_endpoint";
    return { kind, message: broken.lastError, endpoint: broken.row.name };
  }
  const named = options.endpoint ? ` named ${options.endpoint}` : "";
  return { kind: "no_endpoint", message: `the chain has no enabled endpoint${named}` };
}
