import { type Endpoint, learn } from "../endpoints/endpoint.ts";
import { type Attempts, strikesOf } from "../endpoints/route.ts";
import type { BlockRange } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import { type Density, recordOverflow } from "./log-density.ts";
import { lagWindow, spanOf } from "./log-request.ts";

export type Refused = Readonly<{
  endpoint: Endpoint;
  range: BlockRange;
  /** The length of the longest list in the filter as it was sent. */
  listSize: number;
  density: Density;
  attempts: Attempts;
}>;

/** geth's cap, and so the likeliest cause of an unexplained error on a longer list. */
const commonListCap = 1000;
const shortList = 20;

/**
 * Learns from a refusal of eth_getLogs. If a smaller request is the cure, returns the most blocks
 * that it may have: fewer than before, unless it is the filter that shrinks.
 */
export function shrink(refusal: Refusal, refused: Refused): number | undefined {
  const { endpoint, range, listSize, density } = refused;
  const { kind, limit, suggestedSpan = Infinity } = refusal;
  const paging = endpoint.paging[density.method];
  const span = spanOf(range);
  const half = Math.floor(span / 2);

  if (kind === "filter_too_large" && listSize > 1) {
    const guess = listSize > commonListCap ? commonListCap : undefined;
    endpoint.limits.filter_values.refused(listSize, { limit: limit ?? guess });
    return span;
  }
  if (kind === "too_many_results" || kind === "response_too_large") {
    if (kind === "too_many_results" && limit) learn(endpoint, paging.caps.results, limit);
    if (kind === "response_too_large" && limit && limit >= 2 ** 16) {
      learn(endpoint, "response_bytes", limit);
    }
    if (span === 1) return undefined;
    const fitting = suggestedSpan < span ? suggestedSpan : half;
    if (!refusal.vague) recordOverflow(density, endpoint, fitting);
    return fitting;
  }
  if (kind === "range_too_large" && span > 1) {
    paging.range.refused(span, { limit });
    return Math.min(span - 1, suggestedSpan);
  }
  if (kind === "skipped_height" && span > 1) return half;
  if (!blamesSize(refusal, refused)) return undefined;

  if (listSize > commonListCap) {
    endpoint.limits.filter_values.refused(listSize, { vague: true, limit: commonListCap });
    return span;
  }
  if (span > 1) {
    paging.range.refused(span, { vague: true });
    return half;
  }
  if (listSize > shortList) {
    endpoint.limits.filter_values.refused(listSize, { vague: true });
    return span;
  }
  refused.attempts.sizeRuledOut = true;
  paging.range.acquit();
  endpoint.limits.filter_values.acquit();
  return undefined;
}

/** An unexplained error is first simply tried again, unless it was slow or will surely repeat. */
function blamesSize(
  { kind, vague, timedOut }: Refusal,
  { endpoint, range, density, attempts }: Refused,
): boolean {
  if (attempts.sizeRuledOut) return false;
  const strikes = strikesOf(attempts, endpoint);
  // Far below the head, "invalid block range" cannot mean "not yet".
  if (kind === "not_yet_available") {
    return strikes > 0 && endpoint.head.number - range.to > lagWindow;
  }
  if (!vague) return false;
  if (kind === "rate_limited") return strikes > 1;
  const expected = strikes > 0 || endpoint.paging[density.method].range.isTrial(spanOf(range));
  return kind === "bad_request" || (kind === "transient" && (timedOut === true || expected));
}
