import { toHex } from "../rpc/protocol/quantities.ts";
import type { Outcome } from "../rpc/protocol/types.ts";
import { BadReplyError, blaming } from "../stage/bad-reply-error.ts";
import { stagePart } from "../stage/staging.ts";
import { type Header, toHeader } from "./headers.ts";
import { ask, callFor, failedAt, headerAt, type Job } from "./job.ts";

/** How far to search for a neighbour. Each height costs a call, also when the node is only behind. */
const furthestNeighbour = 127;

/**
 * Takes an outcome that is not the block asked for. Some chains, like Filecoin, have heights with
 * no block: this records such a height, and throws for any other.
 */
export async function acceptAsSkipped(job: Job, block: number, outcome: Outcome): Promise<void> {
  if (job.ledger.skipped.has(block)) return;
  const mayBeSkipped = headerAt(job, block) === undefined;

  if (outcome.ok) {
    // An outdated cache gives an earlier block too, so the answer alone proves nothing.
    const given = toHeader(outcome.result);
    if (mayBeSkipped && given.number < block && (await proveGap(job, block))) return;
    throw new BadReplyError(outcome.endpoint, block, `number is ${given.number}`);
  }

  const { kind } = outcome.failure;
  if (mayBeSkipped && kind === "skipped_height") return markSkipped(job, block);
  if (mayBeSkipped && kind === "not_yet_available" && (await proveGap(job, block))) return;
  throw failedAt(block, outcome.failure);
}

/** Whether the next block is the child of the previous one. Marks all the heights between. */
async function proveGap(job: Job, block: number): Promise<boolean> {
  const next = await findNeighbour(job, block, 1);
  if (next === undefined) return false;
  const previous = await findNeighbour(job, block, -1);
  if (previous?.hash !== next.parent_hash) return false;

  for (let height = block; height < next.number; height++) markSkipped(job, height);
  return true;
}

async function findNeighbour(job: Job, block: number, step: 1 | -1): Promise<Header | undefined> {
  for (let distance = 1; distance <= furthestNeighbour; distance *= 2) {
    const heights = Array.from({ length: distance }, (_, more) => block + step * (distance + more));
    const outcomes = await ask(
      job,
      heights.filter((height) => height >= 0),
      (height) => ({
        ...callFor(height, "eth_getBlockByNumber", toHex(height), false),
        nullable: true,
      }),
    );
    for (const [height, outcome] of outcomes) {
      if (!outcome.ok && outcome.failure.kind !== "skipped_height") return undefined;
      if (!outcome.ok || outcome.result === null) continue;
      const header = blaming(outcome.endpoint, height, () => toHeader(outcome.result));
      if (header.number === height) return header;
    }
  }
  return undefined;
}

function markSkipped(job: Job, block: number): void {
  if (job.ledger.skipped.has(block) || job.ledger.blocks.has(block)) return;
  job.ledger.skipped.add(block);
  stagePart(job.staging, block, "skipped");
}
