import type { Hex } from "viem";
import { isInformative } from "../rpc/protocol/blooms.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Failure, FailureKind, LogPage } from "../rpc/protocol/types.ts";
import { BadReplyError } from "../stage/bad-reply-error.ts";
import { createLogReader } from "../stage/log-reader.ts";
import type { Origin } from "../stage/log-writer.ts";
import type { Named } from "../stage/logs.ts";
import { bloomTest } from "../verify/bloom.ts";
import type { Budget } from "./budget.ts";
import { failedAt, headerAt, isOutage, type Job, type Want } from "./job.ts";
import { nextAnswer, stagePage } from "./log-pages.ts";
import type { LogsStep } from "./plan.ts";
import { fitForPortal, readPortalLogs } from "./portal-logs.ts";
import { type Doubt, wantOf, wantsOf } from "./prove-logs.ts";
import { spotCheck } from "./spot-checks.ts";

export type LogsRead = Readonly<{
  /** The last block that every step reached. */
  through: number;
  /** What must still be read before the logs up to there are known, in ascending order. */
  wants: Iterator<Want>;
  /** Why eth_getLogs gave nothing for a block whose receipts are wanted instead. */
  refusal?: Failure;
}>;

const mostStepsAtOnce = 16;
/** More blocks than this without eth_getLogs, in one job, are the method's fault and not theirs. */
const mostRefusedBlocks = 8;
const byHashRefusals = new Set<FailureKind>(["bad_request", "method_unsupported", "transient"]);
const lastingRefusals = new Set<FailureKind>([
  "bad_request",
  "method_unsupported",
  "pruned_history",
]);

/** Takes steps in ascending order of their first block. */
export async function readLogs(
  job: Job,
  steps: readonly LogsStep[],
  limit: number,
  budget: Budget,
): Promise<LogsRead> {
  const doubts: Doubt[] = [];
  const refused = new Map<number, Want>();
  let refusal: Failure | undefined;
  let through = limit;

  const readStep = async (whole: LogsStep) => {
    if (await isRuledOut(job, whole)) return;
    const origin = nextAnswer(job);
    let reached = await readPortalLogs(job, whole, origin, budget);
    if (reached >= whole.from && reached < whole.to && budget.isSpent()) {
      through = Math.min(through, reached);
    }
    if (reached >= Math.min(whole.to, through)) return;

    const step = { ...whole, from: reached + 1 };
    try {
      for await (const given of pagesOf(job, step, budget)) {
        job.options.signal.throwIfAborted();
        const { page, named } = stageUnlessRefused(job, given, origin);
        if (page.failure) turnToReceipts(job, Number(page.range.from), page.failure, refused);
        else for (const doubt of await weigh(job, step, page, named)) doubts.push(doubt);
        refusal ??= page.failure && failedAt(Number(page.range.from), page.failure).failure;
        reached = Number(page.range.to);
        if (reached >= through) return;
      }
    } catch (error) {
      // Beside receipts, eth_getLogs only adds system logs, and a node need not serve it.
      const isNeedless = hasReceipts(job, reached + 1, step.to);
      if (isNeedless && error instanceof RpcError && lastingRefusals.has(error.failure.kind))
        return;
      throw error;
    }
    if (reached < step.to) through = Math.min(through, reached);
  };

  const queue = fitForPortal(job, steps).values();
  const work = async () => {
    for (const step of queue) {
      const mayWait = step.from !== steps[0]?.from;
      if (mayWait && budget.isSpent()) through = Math.min(through, step.from - 1);
      if (step.from <= through) await readStep({ ...step, to: Math.min(step.to, through) });
    }
  };
  await Promise.all(Array.from({ length: mostStepsAtOnce }, work));
  return { through, wants: wantsOf(doubts, refused, through), refusal };
}

/** The proofs that are due whatever eth_getLogs answers, and so need not wait for it. */
export async function earlyWants(job: Job, steps: readonly LogsStep[]): Promise<Want[]> {
  const { prove_from = Infinity } = job.settings;
  const known = [...job.knownHeaders.keys()].filter(
    (block) => block >= prove_from && !job.ledger.done.logs.has(block),
  );
  if (known.length === 0) return [];
  const doubts = await Promise.all(
    steps.map(async ({ from, to, filter }) => ({
      from,
      to,
      admits: await bloomTest(filter),
      named: new Map(),
    })),
  );
  return known
    .filter((block) => doubts.some(({ from, to }) => from <= block && block <= to))
    .sort((a, b) => a - b)
    .map((block) => wantOf(block, doubts));
}

async function isRuledOut(job: Job, { from, to, filter }: LogsStep): Promise<boolean> {
  if (!job.settings.trust_bloom) return false;
  const blooms: Hex[] = [];
  for (let block = from; block <= to; block++) {
    const bloom = headerAt(job, block)?.bloom;
    if (!isInformative(bloom)) return false;
    blooms.push(bloom);
  }
  return !blooms.some(await bloomTest(filter));
}

/** Asks by hash where it can: a node that lacks the block then fails, and does not say "none". */
async function* pagesOf(
  job: Job,
  { from, to, filter }: LogsStep,
  budget: Budget,
): AsyncGenerator<LogPage> {
  const range = { from: BigInt(from), to: BigInt(to) };
  const blockHash = from === to ? headerAt(job, from)?.hash : undefined;
  const options = { ...job.options, createReader: createLogReader, hasEnough: budget.isSpent };
  if (blockHash !== undefined) {
    for await (const page of job.client.logs(filter, range, { ...options, blockHash })) {
      if (!page.failure || !byHashRefusals.has(page.failure.kind)) return yield page;
    }
  }
  yield* job.client.logs(filter, range, options);
}

/** A block's logs that are malformed on a second attempt count as refused. */
function stageUnlessRefused(
  job: Job,
  page: LogPage,
  origin: Origin,
): Readonly<{ page: LogPage; named: ReadonlyMap<number, Named> }> {
  try {
    return { page, named: page.failure ? new Map() : stagePage(job, page, origin) };
  } catch (error) {
    const isOneBlock = page.range.from === page.range.to;
    if (!(error instanceof BadReplyError && isOneBlock && job.settings.is_retry)) throw error;
    const failure: Failure = { kind: "transient", message: error.message };
    return { page: { ...page, failure }, named: new Map() };
  }
}

/** Has a block that eth_getLogs refuses read from its receipts, or throws the refusal. */
function turnToReceipts(job: Job, block: number, failure: Failure, refused: Map<number, Want>) {
  const { trust_bloom, is_retry } = job.settings;
  const isHuge = failure.kind === "too_many_results" || failure.kind === "response_too_large";
  // Receipts may lack a chain's system logs, so a passing fault must not lead to them there.
  const isWorthIt =
    (trust_bloom || is_retry) &&
    !isOutage(failure) &&
    failure.kind !== "method_unsupported" &&
    refused.size < mostRefusedBlocks;
  if (!isHuge && !isWorthIt) throw failedAt(block, failure);
  if (!hasReceipts(job, block, block))
    refused.set(block, { block, needs: new Set(["receipts"]), isHuge });
}

function hasReceipts(job: Job, from: number, to: number): boolean {
  for (let block = from; block <= to; block++) {
    if (!job.ledger.done.receipts.has(block) && !job.ledger.skipped.has(block)) return false;
  }
  return true;
}

/** Returns the blocks of a page that need proof. The rest are taken on the endpoint's word. */
async function weigh(
  job: Job,
  { filter }: LogsStep,
  page: LogPage,
  named: ReadonlyMap<number, Named>,
): Promise<Doubt[]> {
  const { prove_from = Infinity, discredited = [], may_prove_all } = job.settings;
  const { endpoint } = page;
  const [from, to] = [Number(page.range.from), Number(page.range.to)];
  if (hasReceipts(job, from, to)) return [];

  const mayLagFrom = job.settings.verify === "trust" ? undefined : page.mayLagFrom;
  let proveFrom = Math.max(from, Math.min(prove_from, Number(mayLagFrom ?? Infinity), to + 1));
  if (proveFrom > from && discredited.includes(endpoint)) {
    if (!may_prove_all) throw new RpcError({ kind: "no_endpoint", endpoint, message: tooDear });
    proveFrom = from;
  }
  if (proveFrom > from) {
    job.ledger.trusted.add(endpoint);
    await spotCheck(job, { endpoint, filter, from, to: proveFrom - 1, named });
  }

  // A header that is at hand anyway may show that a silent block should not be.
  const silent = headersBetween(job, from, proveFrom - 1).filter(({ block }) => !named.has(block));
  if (proveFrom > to && silent.length === 0) return [];
  const admits = await bloomTest(filter);
  return [
    ...silent
      .filter(({ bloom }) => admits(bloom))
      .map(({ block }) => ({ from: block, to: block, admits, named })),
    ...(proveFrom <= to ? [{ from: proveFrom, to, admits, named }] : []),
  ];
}

const tooDear =
  "it was caught leaving logs out, and too many blocks are missing to prove each one. " +
  "Add another endpoint, or mend this one and call evm.retry";

function headersBetween(job: Job, from: number, to: number): { block: number; bloom: Hex }[] {
  const { knownHeaders, ledger } = job;
  // A page can span millions of blocks, and a job can have thousands of headers and of pages.
  const candidates =
    to - from < knownHeaders.size + ledger.blocks.size
      ? Array.from({ length: to - from + 1 }, (_, offset) => from + offset)
      : [...new Set([...knownHeaders.keys(), ...ledger.blocks.keys()])];
  return candidates.flatMap((block) => {
    const bloom = headerAt(job, block)?.bloom;
    return block >= from && block <= to && isInformative(bloom) ? [{ block, bloom }] : [];
  });
}
