import { longestList, splitFilter } from "../rpc/logs/log-request.ts";
import type { LogFilter, PortalBlock, PortalQuery } from "../rpc/protocol/types.ts";
import { fieldsOf, listOf, timestamp } from "../stage/fields.ts";
import type { Origin } from "../stage/log-writer.ts";
import type { Budget } from "./budget.ts";
import type { Job } from "./job.ts";
import { stagePage } from "./log-pages.ts";
import type { LogsStep } from "./plan.ts";

/** A query may have 256 KiB, which holds three such lists of topics and one of addresses. */
const mostValues = 1000;

const fields = {
  block: { timestamp: true },
  log: {
    logIndex: true,
    transactionIndex: true,
    transactionHash: true,
    address: true,
    data: true,
    topics: true,
  },
} as const;

/** The last block whose logs a Portal may give: one that is final, and needs no proof. */
function lastFromPortal({ client, settings }: Job): number {
  const { portal_through, prove_from = Infinity } = settings;
  return client.hasPortal() ? Math.min(portal_through ?? -1, prove_from - 1) : -1;
}

/** Cuts the steps that a Portal may serve into ones that it would accept. */
export function fitForPortal(job: Job, steps: readonly LogsStep[]): LogsStep[] {
  return steps.flatMap((step) =>
    step.from > lastFromPortal(job) || longestList(step.filter) <= mostValues
      ? step
      : splitFilter(step.filter, mostValues).map((filter) => ({ ...step, filter })),
  );
}

/** Stages the start of a step from a Portal, for as far as one gives it. Returns the last block. */
export async function readPortalLogs(
  job: Job,
  { from, to, filter }: LogsStep,
  origin: Origin,
  budget: Budget,
): Promise<number> {
  const last = Math.min(to, lastFromPortal(job));
  if (last < from) return from - 1;

  const { through } = await job.client.portal(
    toQuery(filter),
    { from: BigInt(from), to: BigInt(last) },
    {
      ...job.options,
      final: job.settings.portal_through ?? last,
      onBlock: (block) => stageBlock({ ...job, earn: undefined }, block, origin),
      hasEnough: budget.isSpent,
    },
  );
  return through;
}

function toQuery({ address, topics = [] }: LogFilter): PortalQuery {
  const named = topics.flatMap((values, place) => (values ? [[`topic${place}`, values]] : []));
  return { fields, logs: [{ address, ...Object.fromEntries(named) }] };
}

function stageBlock(job: Job, block: PortalBlock, origin: Origin): void {
  job.options.signal.throwIfAborted();
  const { number, hash, line, endpoint, bytes } = block;
  const logs = listOf(line.logs ?? [], "logs");
  const time = logs.length > 0 && timestamp(fieldsOf(line.header, "header").timestamp, "timestamp");
  for (const item of logs) {
    const log = fieldsOf(item, "log") as Record<string, unknown>;
    log.blockNumber = number;
    log.blockHash = hash;
    log.blockTimestamp = time;
  }
  const range = { from: BigInt(number), to: BigInt(number) };
  stagePage(job, { range, logs, endpoint, bytes }, origin);
}
