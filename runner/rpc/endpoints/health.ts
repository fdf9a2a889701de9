import { parseQuantity } from "../protocol/quantities.ts";
import type { Refusal } from "../replies/refusal.ts";
import { backoff } from "../transport/waiting.ts";
import { type Endpoint, type Health, tell } from "./endpoint.ts";

const faultsWhenFailing = 5;
const longestRest = 3_600_000;
const phrases: Partial<Record<Health, string>> = {
  wrong_chain: "on another chain",
  rate_limited: "rate limited",
};

/** Whether it stays out of use until someone acts. */
export function isBroken(health: Health): boolean {
  return health === "misconfigured" || health === "wrong_chain" || health === "unauthorized";
}

export function setHealth(endpoint: Endpoint, health: Health, error?: string): void {
  if (error !== undefined) noteError(endpoint, error);
  const before = endpoint.health;
  if (health === before) return;
  endpoint.health = endpoint.report.health = health;
  if (health !== "healthy") {
    const level = isBroken(health) ? "error" : "warn";
    tell(endpoint, level, `endpoint is ${phrases[health] ?? health}`, { error });
  } else if (before !== "unknown") {
    tell(endpoint, "info", "endpoint is healthy again");
  }
}

export function noteError(endpoint: Endpoint, message: string): void {
  endpoint.lastError = endpoint.report.last_error = message;
  endpoint.report.last_error_at = new Date().toISOString();
}

/** It gave a proper answer to real work, even if that was a revert or a "no". */
export function noteAnswer(endpoint: Endpoint): void {
  const { throttle } = endpoint;
  const now = Date.now();
  endpoint.answeredAt = now;
  endpoint.faults = { count: 0, at: 0, restUntil: 0 };
  if (!throttle.quota || now >= throttle.until) throttle.count = 0;
  if (throttle.level > 0 && now - Math.max(throttle.until, throttle.easedAt) > 1000) {
    throttle.level--;
    throttle.easedAt = now;
  }
  // It counts as rate limited until the flow is back in full, so the log does not flicker.
  if (endpoint.verified && throttle.level === 0) {
    setHealth(endpoint, endpoint.lagging ? "lagging" : "healthy");
  }
}

/** Requests that were in flight together fail together, and count as one fault. */
export function noteFault(endpoint: Endpoint, message: string, sentAt: number): void {
  noteError(endpoint, message);
  if (sentAt < endpoint.faults.at) return;
  const count = endpoint.faults.count + 1;
  const at = Date.now();
  endpoint.faults = { count, at, restUntil: at + backoff(count, 100, 30_000) };
  if (endpoint.verified && count >= faultsWhenFailing) setHealth(endpoint, "failing", message);
  // The check of its chain id then tells an outage from a request that was at fault.
  endpoint.verified = false;
}

export function noteRateLimit(endpoint: Endpoint, refusal: Refusal, sentAt: number): void {
  const { throttle } = endpoint;
  const now = Date.now();
  if (sentAt >= throttle.at) {
    throttle.count++;
    throttle.at = now;
    throttle.level = Math.min(throttle.level + 1, 4);
    throttle.quota = refusal.quota === true;
    throttle.until =
      now +
      (refusal.quota
        ? backoff(throttle.count, 4000, 300_000)
        : backoff(throttle.count, 200, 10_000));
  }
  throttle.until = Math.max(throttle.until, now + Math.min(refusal.retryAfter ?? 0, longestRest));
  if (!isBroken(endpoint.health)) setHealth(endpoint, "rate_limited", refusal.message);
}

/** `isHead` is false for a block that merely proves that the head is at least this high. */
export function noteHead(endpoint: Endpoint, quantity: unknown, isHead: boolean): void {
  const number = parseQuantity(quantity);
  const { head } = endpoint;
  if (number === undefined || (!isHead && number <= head.number)) return;
  const now = Date.now();
  if (number > head.number) {
    if (head.movedAt > 0) {
      head.interval += (Math.min(now - head.movedAt, 20_000) - head.interval) / 4;
    }
    head.movedAt = now;
  }
  if (number !== head.number) endpoint.report.head_block = String(number);
  head.number = number;
  if (isHead) head.checkedAt = now;
}
