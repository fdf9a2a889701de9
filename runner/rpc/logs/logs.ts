import type { Endpoint } from "../endpoints/endpoint.ts";
import { prepare } from "../endpoints/probe.ts";
import { type Attempts, occupy, route, strike, strikesOf, toFailure } from "../endpoints/route.ts";
import { RpcError } from "../protocol/rpc-error.ts";
import type { BlockRange, Failure, LogFilter, LogOptions, LogPage } from "../protocol/types.ts";
import { childController, sleep } from "../transport/waiting.ts";
import { type Density, expectedLogs, recordPage, spanByDensity } from "./log-density.ts";
import { shrink } from "./log-refusals.ts";
import { longestList, requestLogs, spanOf } from "./log-request.ts";

export type LogRead = LogOptions &
  Readonly<{ endpoints(): readonly Endpoint[]; filter: LogFilter; density: Density }>;

/** A stretch of the range: waiting, being asked for, or finished. */
type Piece = {
  range: BlockRange;
  attempts: Attempts;
  /** The most blocks to ask for at its start, after a refusal. */
  maxSpan: number;
  running?: Promise<void>;
  page?: LogPage;
  failure?: Failure;
};

const maxPagesAhead = 16;
const maxBytesAhead = 24 * 2 ** 20;

/** Yields pages that tile the range in order. Reading ahead widens as pages succeed. */
export async function* readLogs(outer: LogRead, range: BlockRange): AsyncGenerator<LogPage> {
  const controller = childController(outer.signal);
  const read = { ...outer, signal: controller.signal };
  const pieces: Piece[] = range.from <= range.to ? [untouched(range)] : [];
  let width = read.density.blocks > 0 ? 4 : 1;

  /** Whether the caller can do without the range from this piece on. */
  const isNeedless = (piece: Piece) =>
    piece.range.from > range.from && isUntouched(piece) && read.hasEnough?.() === true;

  function readAhead(): void {
    let bytes = 0;
    for (let index = 0; index < Math.min(width, pieces.length); index++) {
      const piece = pieces[index] as Piece;
      if (read.signal.aborted || piece.failure || bytes > maxBytesAhead) return;
      if (isNeedless(piece) || piece.page?.failure) return;
      if (!piece.page && !piece.running) start(piece, index);
      bytes += piece.page?.bytes ?? expectedBytes(read.density, piece.range);
    }
  }

  function start(piece: Piece, index: number): void {
    const { from } = piece.range;
    const call = { method: read.density.method, params: [], block: from };
    const way = route(read.endpoints(), call, piece.attempts, read);
    if (way.failure) {
      giveUp(piece, way.failure);
      return;
    }

    const following = pieces[index + 1];
    // What was cut off a refused piece joins the rest again, so that no page is needlessly short.
    if (following && isUntouched(following) && piece.maxSpan < Infinity) {
      piece.range = { from: piece.range.from, to: following.range.to };
      pieces.splice(index + 1, 1);
    }
    const { to } = piece.range;
    const end = from + BigInt(chooseSpan(read, way.endpoint, piece)) - 1n;
    if (end < to) {
      piece.range = { from, to: end };
      pieces.splice(index + 1, 0, untouched({ from: end + 1n, to }));
    }
    piece.running = occupy(way.endpoint, async () => {
      await sleep(way.wait, read.signal);
      await attempt(read, way.endpoint, piece);
    }).then(() => {
      piece.running = undefined;
      width =
        piece.page && !piece.page.failure
          ? Math.min(maxPagesAhead, width * 4)
          : Math.max(1, width >> 2);
      readAhead();
    });
    // Only the first piece is awaited; the others are abandoned if the caller stops.
    piece.running.catch(() => {});
  }

  try {
    for (let piece = pieces[0]; piece; piece = pieces[0]) {
      read.signal.throwIfAborted();
      if (isNeedless(piece)) return;
      readAhead();
      if (piece.failure) throw new RpcError(piece.failure);
      if (piece.page) {
        pieces.shift();
        yield piece.page;
      } else {
        await piece.running;
      }
    }
  } finally {
    controller.abort(null);
  }
}

function untouched(range: BlockRange): Piece {
  return { range, attempts: {}, maxSpan: Infinity };
}

function isUntouched({ running, page, failure, attempts, maxSpan }: Piece): boolean {
  return !running && !page && !failure && !attempts.strikes && maxSpan === Infinity;
}

function expectedBytes(density: Density, range: BlockRange): number {
  return expectedLogs(density, spanOf(range)) * density.bytesPerLog;
}

function chooseSpan({ density }: LogRead, endpoint: Endpoint, piece: Piece): number {
  const wanted = Math.min(
    spanByDensity(density, endpoint, spanOf(piece.range)),
    piece.maxSpan,
    (density.method === "eth_getLogs" && endpoint.row.max_log_range) || Infinity,
  );
  return endpoint.paging[density.method].range.take(wanted);
}

/** The caller may have another way to the logs of a single block. */
function giveUp(piece: Piece, failure: Failure): void {
  const { range } = piece;
  if (range.from === range.to) {
    piece.page = { range, logs: [], endpoint: failure.endpoint ?? "", bytes: 0, failure };
  } else {
    piece.failure = failure;
  }
}

/** Asks once. The piece ends with a page, a failure, or what the next attempt needs to know. */
async function attempt(read: LogRead, endpoint: Endpoint, piece: Piece): Promise<void> {
  const { density } = read;
  const { range, attempts } = piece;
  const span = spanOf(range);
  piece.maxSpan = attempts.strikes ? Math.min(piece.maxSpan, span) : piece.maxSpan;
  const obstacle = await prepare(endpoint, range.to, read.signal);
  if (obstacle === "again") return;
  if (obstacle) return strike(attempts, endpoint, obstacle);

  const listSize = endpoint.limits.filter_values.take(longestList(read.filter));
  const bytes = expectedBytes(density, range);
  const answer = await requestLogs({ ...read, endpoint, range, bytes }, listSize);
  if (!answer) return;

  const { refusal } = answer;
  if (!refusal) {
    endpoint.paging[density.method].range.accepted(span);
    endpoint.limits.filter_values.accepted(listSize);
    recordPage(density, span, answer.logs.length, answer.bytes);
    piece.page = { range, ...answer, endpoint: endpoint.row.name };
    return;
  }
  const maxSpan = shrink(refusal, { endpoint, range, listSize, density, attempts });
  if (maxSpan !== undefined) {
    piece.maxSpan = maxSpan;
    // One strike stays, so that the same error on the smaller request splits it at once.
    if (refusal.kind === "rate_limited") attempts.strikes?.set(endpoint, 2);
    else if (strikesOf(attempts, endpoint) > 1) attempts.strikes?.set(endpoint, 1);
  } else if (refusal.kind === "skipped_height") {
    piece.page = { range, logs: [], endpoint: endpoint.row.name, bytes: 0 };
  } else if (refusal.kind === "bad_request") {
    giveUp(piece, toFailure(endpoint, refusal));
  } else {
    strike(attempts, endpoint, refusal);
  }
}
