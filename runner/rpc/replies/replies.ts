import type { Call } from "../protocol/types.ts";
import { isObject, parseJson, type Reply } from "../transport/transport.ts";
import { classify } from "./classify.ts";
import type { Refusal } from "./refusal.ts";

export type Answer =
  | Readonly<{ result: unknown; bytes: number; refusal?: undefined }>
  | Readonly<{ refusal: Refusal }>;

export const nullAnswer: Refusal = { kind: "not_yet_available", message: "the node answered null" };

const missing: Refusal = { kind: "transient", vague: true, message: "the reply left the call out" };

/** Gives each call its answer, by id. The body counts on any HTTP status. */
export function matchAnswers(reply: Reply, calls: readonly Call[], firstId: number): Answer[] {
  const json = reply.json ?? parseJson(reply.body);
  const items = (Array.isArray(json) ? json : [json]).filter(isObject);
  const byId = new Map<number, Record<string, unknown> | undefined>();
  for (const item of items) {
    // Of two answers with one id, neither can be believed.
    byId.set(Number(item.id), byId.has(Number(item.id)) ? undefined : item);
  }

  const retryAfter = parseRetryAfter(reply.headers["retry-after"]);
  const refuse = (error: unknown, call: Call): Refusal => {
    const refusal = classify(error, reply.status, call);
    if (retryAfter === undefined) return refusal;
    const asksToWait = refusal.kind === "rate_limited" || (reply.status === 503 && refusal.vague);
    return asksToWait ? { ...refusal, kind: "rate_limited", vague: false, retryAfter } : refusal;
  };

  /** A refusal of the whole batch comes bare, or with the first id, or as no JSON-RPC at all. */
  const refuseUnanswered = (call: Call): Refusal => {
    const failed = items.find((item) => item.error);
    if (!failed && items.some((item) => "result" in item)) return missing;
    const refusal = refuse(failed?.error ?? describeBody(reply, json), call);
    if (calls.length === 1 || /^(batch_too|response_too|rate_limited|auth)/.test(refusal.kind)) {
      return refusal;
    }
    // It may be about any one of the calls, so it proves nothing about this one.
    return { kind: "transient", vague: true, message: refusal.message, timedOut: refusal.timedOut };
  };

  const bytes = Math.ceil(
    (reply.bytes ?? reply.body.length) / Math.max(1, items.filter((item) => !item.error).length),
  );
  let unanswered: Refusal | undefined;
  return calls.map((call, index) => {
    const item = byId.get(firstId + index);
    if (item?.error) return { refusal: refuse(item.error, call) };
    if (item && "result" in item) return { result: item.result, bytes };
    unanswered ??= refuseUnanswered(call);
    return { refusal: unanswered };
  });
}

function describeBody(reply: Reply, json: unknown): unknown {
  if (isObject(json) && typeof json.message === "string") return json;
  // Chain data in a reply that was cut short must not be read as an error message.
  if (json === undefined && /^\s*[[{]/.test(reply.body)) {
    return "the JSON is malformed or cut short";
  }
  if (reply.status >= 300 && reply.status < 400) return "a redirect, which is not followed";
  return reply.body;
}

export function parseRetryAfter(header: string | undefined): number | undefined {
  if (!header) return undefined;
  const delay = /^[\d.\s]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return delay >= 0 ? delay : undefined;
}
