import type { Hex } from "viem";
import { isInformative } from "../rpc/protocol/blooms.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { FailureKind, LogPage } from "../rpc/protocol/types.ts";
import { createLogReader } from "../stage/log-reader.ts";
import { freeLogs, stageLogs } from "../stage/logs.ts";
import { atomically } from "../stage/staging.ts";
import { bloomTest } from "../verify/bloom.ts";
import type { Budget } from "./budget.ts";
import { countReply, headerAt, type Job, type Want } from "./job.ts";
import type { Step } from "./plan.ts";

export type LogsStep = Extract<Step, { kind: "logs" }>;

export type LogsRead = Readonly<{
  /** The last block that every step reached. */
  through: number;
  /** Blocks whose logs must still be taken from their receipts, in ascending order. */
  needReceipts: readonly Want[];
}>;

const mostStepsAtOnce = 16;
const byHashRefusals = new Set<FailureKind>(["bad_request", "method_unsupported", "transient"]);

/** Takes steps in ascending order of their first block. */
export async function readLogs(
  job: Job,
  steps: readonly LogsStep[],
  limit: number,
  budget: Budget,
): Promise<LogsRead> {
  const needReceipts = new Map<number, Want>();
  let through = limit;

  const readStep = async (step: LogsStep) => {
    if (await isRuledOut(job, step)) return;
    let reached = step.from - 1;
    for await (const page of pagesOf(job, step, budget)) {
      job.options.signal.throwIfAborted();
      for (const want of await acceptPage(job, step, page)) {
        if (want.isHuge || !needReceipts.has(want.block)) needReceipts.set(want.block, want);
      }
      reached = Number(page.range.to);
      if (reached >= through) return;
    }
    if (reached < step.to) through = Math.min(through, reached);
  };

  const queue = steps.values();
  const work = async () => {
    for (const step of queue) {
      const mayWait = step.from !== steps[0]?.from;
      if (mayWait && budget.isSpent()) through = Math.min(through, step.from - 1);
      if (step.from <= through) await readStep({ ...step, to: Math.min(step.to, through) });
    }
  };
  await Promise.all(Array.from({ length: mostStepsAtOnce }, work));

  const wants = [...needReceipts.values()].filter((want) => want.block <= through);
  return { through, needReceipts: wants.sort((a, b) => a.block - b.block) };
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
  const options = {
    ...job.options,
    createReader: createLogReader,
    hasEnough: budget.isSpent,
    trustsBloom: job.settings.trust_bloom,
  };
  if (blockHash !== undefined) {
    try {
      return yield* job.client.logs(filter, range, { ...options, blockHash });
    } catch (error) {
      if (!(error instanceof RpcError && byHashRefusals.has(error.failure.kind))) throw error;
    }
  }
  yield* job.client.logs(filter, range, options);
}

/** Stages a page, and returns the blocks of it that were too large or are empty although their bloom may match. */
async function acceptPage(job: Job, step: LogsStep, page: LogPage): Promise<Want[]> {
  const { logs, endpoint } = page;
  const [from, to] = [Number(page.range.from), Number(page.range.to)];
  if (logs === "too_large") {
    const blocks = Array.from({ length: to - from + 1 }, (_, offset) => from + offset);
    return blocks.map((block) => ({ block, needs: new Set(["receipts"] as const), isHuge: true }));
  }

  countReply(job, page);
  const source = { chainId: job.chainId, endpoint, from, to, headerAt: headerAt.bind(null, job) };
  const answered = atomically(job.staging, () => stageLogs(job.staging.logs, source, logs));
  freeLogs(logs);

  const silent = bloomsBetween(job, from, to).filter(
    ({ block }) => !answered.has(block) && !job.ledger.done.logs.has(block),
  );
  if (silent.length === 0) return [];
  const admits = await bloomTest(step.filter);
  return silent
    .filter(({ bloom }) => admits(bloom))
    .map(({ block }) => ({ block, needs: new Set(["logs"] as const) }));
}

function bloomsBetween(job: Job, from: number, to: number): { block: number; bloom: Hex }[] {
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
