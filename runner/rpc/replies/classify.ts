import type { Hex } from "viem";
import type { Call } from "../protocol/types.ts";
import type { Refusal, RefusalKind } from "./refusal.ts";
import { reverts, wordings } from "./wordings.ts";

const logKinds = new Set<RefusalKind>(["range_too_large", "too_many_results", "filter_too_large"]);
const rateLimitCodes = new Set([429, -32005, -32007, -32012, -32016, -32029, -32090]);

/** `error` is a JSON-RPC error object, or a body that is not JSON-RPC. */
export function classify(error: unknown, status: number, call: Call): Refusal {
  const { code, data, message } = readError(error, status);
  // A link to the provider's page on rate limits says nothing about this error.
  const text = message
    .slice(0, 2000)
    .toLowerCase()
    .replace(/https?:\/\/[^\s"]+/g, "");

  // A contract chooses its revert reason, so that must not be read as the provider's word.
  if (call.method === "eth_call" && (code === 3 || reverts.test(text))) {
    const hex = /(?:^|["\s])(0x(?:[0-9a-f]{2})*)(?:"|$)/i.exec(flatten(data))?.[1];
    return { kind: "reverted", message, data: hex as Hex | undefined };
  }

  const worded = wordings.find(
    ([kind, phrases]) =>
      (takesFilter(call) || !logKinds.has(kind)) && phrases.some((phrase) => phrase.test(text)),
  )?.[0];
  const stated = status === 429 || code === 429 ? "rate_limited" : worded;
  const kind = stated ?? kindOfCodes(code, status, text);

  if (asksForFinality(call) && kind !== "rate_limited" && kind !== "auth") {
    const aboutTag = stated !== "transient" && stated !== "batch_too_large" && code !== undefined;
    if (aboutTag || /finalized|safe/.test(text)) return { kind: "bad_request", message };
  }
  return {
    kind,
    message,
    vague: kind === "transient" || (stated === undefined && code !== -32601 && status !== 402),
    unexplained: kind === "transient" && stated === undefined && code !== undefined,
    limit: statedLimit(kind, text),
    suggestedSpan: suggestedSpan(text),
    retryAfter: kind === "rate_limited" ? statedDelay(text) : undefined,
    quota:
      kind === "rate_limited" &&
      (status === 402 || /daily|monthly|quota|per (day|month)|out of|exhaust|used up/.test(text)),
    timedOut: /time.?out|timed out|deadline/.test(text),
  };
}

function kindOfCodes(code: number | undefined, status: number, text: string): RefusalKind {
  if (code === -32601 || code === -32004) return "method_unsupported";
  if (code === 4444) return "pruned_history";
  if (status === 401 || status === 403) return "auth";
  if (status === 402 || rateLimitCodes.has(code ?? 0) || /limit (exceeded|reached)/.test(text)) {
    return "rate_limited";
  }
  return code === -32602 || code === -32600 ? "bad_request" : "transient";
}

function takesFilter(call: Call): boolean {
  return call.method === "eth_getLogs" || call.method === "trace_filter";
}

function asksForFinality(call: Call): boolean {
  return call.params[0] === "finalized" || call.params[0] === "safe";
}

function readError(error: unknown, status: number) {
  if (typeof error !== "object" || error === null) {
    const page = String(error ?? "").slice(0, 100_000);
    // Of a gateway's page only the title is about this request.
    const text = /^\s*</.test(page) ? (/<title>([^<]*)/i.exec(page)?.[1] ?? "an HTML page") : page;
    return { message: `HTTP ${status}: ${text.trim() || "an empty reply"}` };
  }
  const { code, message, data } = error as Record<string, unknown>;
  const detail = data === undefined || data === null ? "" : ` (${flatten(data)})`;
  return {
    code: typeof code === "number" ? code : undefined,
    data,
    message: typeof message === "string" ? message + detail : flatten(error),
  };
}

function flatten(value: unknown): string {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

const amount = String.raw`(?<![\w.-])(\d{1,3}(?:[,_]\d{3})+|\d+) ?(k|kb|kib|mb|mib)?\b`;
const units: Record<string, number> = { k: 1e3, kb: 1e3, kib: 1024, mb: 1e6, mib: 2 ** 20 };
const capWord = String.raw`(?:limit\w*|max\w*|up to|at most|cap\w*|allowed|than|over|exceeds?|only|>)`;
const cap = new RegExp(String.raw`${capWord}(?:[^\d.,;(]|, to\]){0,40}${amount}`, "g");
const limitPatterns: Partial<Record<RefusalKind, readonly RegExp[]>> = {
  range_too_large: [
    cap,
    new RegExp(`${amount}[ -]blocks?`, "g"),
    new RegExp(`narrow your filter: ${amount}`, "g"),
  ],
  too_many_results: [new RegExp(`${amount} (?:results|logs|events|records|entries)`, "g"), cap],
  filter_too_large: [cap],
  batch_too_large: [cap],
  response_too_large: [cap],
  pruned_history: [new RegExp(`(?:base|lowest|earliest|oldest)[a-z :=]{0,30}${amount}`, "g")],
};

/** A message may also quote what was asked for, which is larger than the cap. */
function statedLimit(kind: RefusalKind, text: string): number | undefined {
  for (const pattern of limitPatterns[kind] ?? []) {
    const amounts = [...text.matchAll(pattern)]
      .map(([, digits = "", unit = ""]) => Number(digits.replace(/\D/g, "")) * (units[unit] ?? 1))
      .filter((value) => value > 0 && Number.isSafeInteger(value));
    if (amounts.length > 0) return Math.min(...amounts);
  }
  return undefined;
}

function suggestedSpan(text: string): number | undefined {
  const [, from, to] =
    /(?:work|try|suggest).{0,40}?(0x[0-9a-f]+|\d+)(?:, ?| ?- ?| to |\.\.)(0x[0-9a-f]+|\d+)/.exec(
      text,
    ) ?? [];
  const span = Number(to) - Number(from) + 1;
  return span >= 1 ? span : undefined;
}

function statedDelay(text: string): number | undefined {
  const [, count, unit = "s"] =
    /(?:again in|retry in|retry.after|backoff_seconds)\W{0,3}([\d.]+) ?(ms|milli|s|m|h)?/.exec(
      text,
    ) ?? [];
  const scale = { ms: 1, milli: 1, m: 60_000, h: 3_600_000 }[unit] ?? 1000;
  return Number(count) * scale || undefined;
}
