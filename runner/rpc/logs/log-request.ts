import type { Hex } from "viem";
import {
  batchCeiling,
  type Endpoint,
  lacksMethod,
  learn,
  type Paging,
} from "../endpoints/endpoint.ts";
import { noteError } from "../endpoints/health.ts";
import { type SendOptions, send } from "../endpoints/send.ts";
import { methodOf } from "../protocol/methods.ts";
import { parseQuantity, toHex } from "../protocol/quantities.ts";
import type { BlockRange, Call, LogFilter } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import { nullAnswer } from "../replies/replies.ts";
import { isObject } from "../transport/transport.ts";

type Log = Readonly<{ blockNumber: string | number; logIndex?: string | number }>;

export type LogAnswer =
  | Readonly<{ logs: readonly Log[]; bytes: number; mayLagFrom?: bigint; refusal?: undefined }>
  | Readonly<{ refusal: Refusal }>;

export type LogRequest = SendOptions &
  Readonly<{ endpoint: Endpoint; filter: LogFilter; range: BlockRange; blockHash?: Hex }>;

/** One URL may hide several nodes, and the one that answers may be this far behind the rest. */
export const lagWindow = 64n;

export function spanOf(range: BlockRange): number {
  return Number(range.to - range.from) + 1;
}

/** The most values in the address list or in one topic's. */
export function longestList(filter: LogFilter): number {
  return Math.max(
    0,
    ...[filter.address, ...(filter.topics ?? [])].map((list) => list?.length ?? 0),
  );
}

/** One endpoint's logs of a range, with lists cut to `listSize`. Undefined if withdrawn. */
export async function requestLogs(
  request: LogRequest,
  listSize: number,
): Promise<LogAnswer | undefined> {
  const filters = splitFilter(request.filter, listSize);
  const parts: LogAnswer[] = [];
  // The first part goes alone: if it is refused, the others would be too.
  for (const wave of [filters.slice(0, 1), filters.slice(1)]) {
    const answers = await Promise.all(wave.map((filter) => requestWhole({ ...request, filter })));
    for (const answer of answers) {
      if (!answer || answer.refusal) return answer;
      parts.push(answer);
    }
  }
  if (parts.length === 1) return parts[0];

  const pages = parts.flatMap((part) => (part.refusal ? [] : part));
  const logs = pages
    .flatMap((page) => page.logs)
    .sort(
      (a, b) =>
        Number(a.blockNumber) - Number(b.blockNumber) || Number(a.logIndex) - Number(b.logIndex),
    );
  const { mayLagFrom } = pages.find((page) => page.mayLagFrom !== undefined) ?? {};
  return { logs, bytes: pages.reduce((sum, page) => sum + page.bytes, 0), mayLagFrom };
}

export function splitFilter(filter: LogFilter, size: number): LogFilter[] {
  if (longestList(filter) <= size) return [filter];
  const lists = [filter.address, ...(filter.topics ?? [])];
  const place = lists.findIndex((list) => (list?.length ?? 0) > size);
  const values = [...new Set(lists[place])];
  return Array.from({ length: Math.ceil(values.length / size) }, (_, index): LogFilter => {
    const part = values.slice(index * size, (index + 1) * size);
    return place === 0
      ? { ...filter, address: part }
      : { ...filter, topics: filter.topics?.with(place - 1, part) };
  }).flatMap((part) => splitFilter(part, size));
}

/** Like `requestOnce`, but a reply that may have been cut short is checked against its halves. */
async function requestWhole(request: LogRequest): Promise<LogAnswer | undefined> {
  const { endpoint, range } = request;
  const { caps, replies } = endpoint.paging[methodOf(request.filter)];
  const answer = await requestOnce(request);
  if (!answer || answer.refusal) return answer;
  const count = answer.logs.length;
  const refusal: Refusal = {
    kind: "too_many_results",
    message: `a reply of exactly ${count} logs may have been cut short`,
  };
  if (count === endpoint.learned[caps.truncation]) return { refusal };

  if (isRound(count) || endsAbruptly(replies, answer.logs, range)) {
    const first = BigInt(answer.logs[0]?.blockNumber ?? 0);
    const last = BigInt(answer.logs.at(-1)?.blockNumber ?? 0);
    // Halves prove nothing of logs in one block: the range narrows to it, and receipts take over.
    if (first === last) {
      const suggestedSpan = Number(first - range.from) || 1;
      return { refusal: { ...refusal, suggestedSpan, vague: true } };
    }

    const middle = (first + last) / 2n;
    const halves = await Promise.all([
      requestOnce({ ...request, range: { from: range.from, to: middle } }),
      requestOnce({ ...request, range: { from: middle + 1n, to: range.to } }),
    ]);
    let total = 0;
    for (const half of halves) {
      if (!half || half.refusal) return half;
      total += half.logs.length;
    }
    if (total > count) {
      learn(endpoint, caps.truncation, count);
      return { refusal };
    }
    if (total < count) {
      return badAnswer(endpoint, "its halves have fewer logs than the whole range");
    }
  }

  replies.most = Math.max(replies.most, count);
  replies.sinceRefusal++;
  for (const name of [caps.results, caps.truncation]) {
    if (count > (endpoint.learned[name] ?? Infinity)) learn(endpoint, name, null);
  }
  return answer;
}

function isRound(count: number): boolean {
  if (count < 100) return false;
  return count % 1000 === 0 || (count & (count - 1)) === 0 || /^(1|2|25|5)0+$/.test(String(count));
}

/** A cap need not be round. Its mark is the largest reply yet, falling silent before the end. */
function endsAbruptly(
  replies: Paging["replies"],
  logs: readonly Log[],
  range: BlockRange,
): boolean {
  if (logs.length < 200 || logs.length < replies.most) return false;
  const first = Number(logs[0]?.blockNumber);
  const last = Number(logs.at(-1)?.blockNumber);
  const busyBlocks = new Set(logs.map((log) => Number(log.blockNumber))).size;
  return busyBlocks >= 10 && Number(range.to) - last > (10 * (last - first + 1)) / busyBlocks;
}

async function requestOnce(request: LogRequest): Promise<LogAnswer | undefined> {
  const { endpoint, filter, range, blockHash } = request;
  const blocks = blockHash
    ? { blockHash }
    : { fromBlock: toHex(range.from), toBlock: toHex(range.to) };
  const method = methodOf(filter);
  // One list at a time, since nodes disagree on whether two give their union or their intersection.
  const asked = filter.side ? { [filter.side]: filter.address } : filter;
  const calls: Call[] = [{ method, params: [{ ...asked, ...blocks }], block: range.from }];
  // Near the head, the node that answers also says how far it has come, at a sixth of the price.
  const isNearHead = !blockHash && endpoint.head.number - range.to < lagWindow;
  const witnessed =
    isNearHead && batchCeiling(endpoint) > 1 && endpoint.limits.batch_size.take(2) === 2;
  const mayLagFrom = isNearHead && !witnessed ? endpoint.head.number - lagWindow + 1n : undefined;
  if (witnessed) calls.unshift({ method: "eth_blockNumber", params: [] });

  const answers = await send(endpoint, calls, {
    ...request,
    stillFits: () =>
      endpoint.verified &&
      !lacksMethod(endpoint, method) &&
      endpoint.paging[method].range.allows(spanOf(range)),
  });
  const [witness, answer] = [answers?.[0], answers?.at(-1)];
  if (!witness || !answer) return undefined;

  if (witnessed && witness.refusal) {
    if (witness.refusal.kind === "batch_too_large") {
      endpoint.limits.batch_size.refused(2, witness.refusal);
      return undefined;
    }
    if (witness.refusal.kind === "transient" && endpoint.faults.count > 1) {
      endpoint.limits.batch_size.refused(2, { vague: true });
    }
    if (!answer.refusal) {
      return { refusal: { ...witness.refusal, kind: "transient", vague: false } };
    }
  }
  if (answer.refusal) return answer;
  endpoint.limits.batch_size.accepted(calls.length);
  if (witnessed && !witness.refusal && (parseQuantity(witness.result) ?? -1n) < range.to) {
    const message = `the node that answered has not reached block ${range.to}`;
    return { refusal: { kind: "not_yet_available", message } };
  }
  if (answer.result === null) return { refusal: nullAnswer };
  if (!Array.isArray(answer.result)) return badAnswer(endpoint, `${method} gave no list`);
  const logs = inRange(answer.result, range);
  if (logs) return { logs, bytes: answer.bytes * calls.length, mayLagFrom };
  return badAnswer(endpoint, `${method} gave a log outside blocks ${range.from} to ${range.to}`);
}

/** The logs in block order, or undefined if one does not belong. Each number is parsed once. */
function inRange(logs: unknown[], range: BlockRange): Log[] | undefined {
  const [from, to] = [Number(range.from), Number(range.to)];
  let previousText: unknown = Symbol();
  let previous = from;
  let ordered = true;
  for (const log of logs) {
    if (!isObject(log)) return undefined;
    if (log.blockNumber === previousText) continue;
    const number = Number(parseQuantity(log.blockNumber));
    if (!(number >= from && number <= to)) return undefined;
    ordered &&= number >= previous;
    previousText = log.blockNumber;
    previous = number;
  }
  const checked = logs as Log[];
  return ordered ? checked : checked.sort((a, b) => Number(a.blockNumber) - Number(b.blockNumber));
}

function badAnswer(endpoint: Endpoint, message: string): LogAnswer {
  noteError(endpoint, message);
  return { refusal: { kind: "transient", message } };
}
