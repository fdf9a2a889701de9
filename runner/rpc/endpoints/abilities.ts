import { isOptional, needsState, recentStateDepth } from "../protocol/methods.ts";
import type { Call } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import { type Endpoint, lacksMethod, learn, tell } from "./endpoint.ts";
import { noteError } from "./health.ts";

/** How long a method counts as missing before it is tried again. */
const lifetimes = { optional: 600_000, guessed: 60_000, essential: 5000 };

export function noteUnsupported(
  endpoint: Endpoint,
  method: string,
  message: string,
  lifetime = isOptional(method) ? lifetimes.optional : lifetimes.essential,
): void {
  if (lacksMethod(endpoint, method)) return;
  if (!endpoint.unsupported.has(method)) {
    tell(endpoint, "info", "endpoint lacks a method", { method, error: message });
  }
  const until = Date.now() + lifetime;
  endpoint.unsupported.set(method, until);
  endpoint.report.unsupported = {
    ...endpoint.report.unsupported,
    [method]: new Date(until).toISOString(),
  };
}

export function notePruned(endpoint: Endpoint, { method, block }: Call, refusal: Refusal): void {
  noteError(endpoint, refusal.message);
  if (block === undefined) return;
  const { state_depth = recentStateDepth - 1, history_from = 0 } = endpoint.learned;
  if (needsState(method)) {
    const depth = Number(endpoint.head.number - block);
    learn(endpoint, "state_depth", Math.max(0, Math.min(state_depth, depth - 1)));
  } else {
    const stated = (refusal.limit ?? 0) <= endpoint.head.number ? (refusal.limit ?? 0) : 0;
    learn(endpoint, "history_from", Math.max(history_from, Number(block) + 1, stated));
  }
}

/** An answer from deeper than it was thought to reach corrects that belief. */
export function noteServed(endpoint: Endpoint, { method, block }: Call): void {
  endpoint.trackRecord.set(method, "served");
  if (block === undefined) return;
  const { state_depth = Infinity, history_from = 0 } = endpoint.learned;
  if (needsState(method)) {
    const depth = Number(endpoint.head.number - block);
    if (depth > state_depth) learn(endpoint, "state_depth", depth);
  } else if (block < history_from && /Logs|Receipt/.test(method)) {
    learn(endpoint, "history_from", Number(block) || null);
  }
}

/**
 * Some providers refuse a method in words of their own, or with a bare 403. One that has never
 * worked, while the endpoint does, and has failed again and again is taken to be missing.
 */
export function noteUnexplained(
  endpoint: Endpoint,
  { method, params, hasWorked }: Call,
  refusal: Refusal,
): void {
  const record = endpoint.trackRecord.get(method) ?? {
    subjects: new Set<string>(),
    since: Date.now(),
  };
  if (record === "served" || hasWorked || !isOptional(method)) return;
  endpoint.trackRecord.set(method, record);
  const subject = JSON.stringify(params[0]);
  // An unknown error may be one block's fault, so it must recur, and on several.
  const repeated = record.subjects.has(subject);
  record.subjects.add(subject);
  const widespread = record.subjects.size >= 3 && Date.now() - record.since > 500;
  if (!repeated || !(widespread || refusal.kind === "auth")) return;
  endpoint.trackRecord.delete(method);
  noteUnsupported(endpoint, method, refusal.message, lifetimes.guessed);
}
