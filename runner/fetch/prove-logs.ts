import type { Hex } from "viem";
import { isInformative } from "../rpc/protocol/blooms.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { ChainClient } from "../rpc/protocol/types.ts";
import { BadReplyError, blaming, FieldError } from "../stage/bad-reply-error.ts";
import { isZero } from "../stage/fields.ts";
import { listings, type Named, stageReceiptLogs } from "../stage/logs.ts";
import { noteNamedHash } from "../stage/place.ts";
import { stagePart } from "../stage/staging.ts";
import { explainsBloom } from "../verify/bloom.ts";
import { areAllReceipts, hasHoles, logsOf, receiptsExplainBloom } from "../verify/completeness.ts";
import type { Evidence } from "./headers.ts";
import {
  type Answer,
  failedAt,
  headerAt,
  isOutage,
  type Job,
  stageOnce,
  type Want,
} from "./job.ts";
import { askForAllLogs, stagePage } from "./log-pages.ts";
import { readBlocks } from "./read-blocks.ts";
import { askForBlockReceipts, readReceipts, receiptsIn, refusals } from "./read-receipts.ts";

/** Blocks for which one answer of eth_getLogs is not enough, with what it was asked and gave. */
export type Doubt = Readonly<{
  from: number;
  to: number;
  admits: (bloom: Hex) => boolean;
  named: ReadonlyMap<number, Named>;
}>;

/** One want for each block that is in doubt or that eth_getLogs refused, in ascending order. */
export function* wantsOf(
  doubts: readonly Doubt[],
  refused: ReadonlyMap<number, Want>,
  through: number,
): Generator<Want> {
  const single = [...refused.keys()].map((block) => ({ from: block, to: block }));
  const stretches = [...doubts, ...single].sort((a, b) => a.from - b.from);
  let block = -1;
  for (const { from, to } of stretches) {
    for (block = Math.max(block, from); block <= Math.min(to, through); block++) {
      yield refused.get(block) ?? wantOf(block, doubts);
    }
  }
}

export function wantOf(block: number, doubts: readonly Doubt[]): Want {
  const own = doubts.filter(({ from, to }) => from <= block && block <= to);
  const needs = new Set(["logs"] as const);
  const found = own.map(({ named }) => named.get(block)).find(Boolean);
  if (!found) return { block, needs, admits: (bloom) => own.some(({ admits }) => admits(bloom)) };

  const { hash, timestamp } = found;
  if (timestamp === null) return { block, needs };
  const unknown = { bloom: null, transaction_count: null, gas_used: null };
  return { block, needs, named: { number: block, hash, timestamp, ...unknown } };
}

/**
 * Shows that no log of these blocks is missing, at one call a block where the node is sound: the
 * header rules the logs out, or all the block's logs are staged beside those that were found.
 * Returns the blocks for which that has failed. They need their body and its receipts.
 */
export async function proveLogs(job: Job, wants: readonly Want[]): Promise<Set<number>> {
  await readMissingHeaders(
    job,
    wants.filter(({ named }) => !named).map(({ block }) => block),
  );

  // A skipped height has no header.
  const open = wants.flatMap((want) => {
    const evidence = headerAt(job, want.block) ?? want.named;
    return evidence && mayHaveLogs(job, evidence, want) ? [evidence] : [];
  });
  if (job.verifier === undefined) {
    const refused = await listFromReceipts(job, open);
    await Promise.all(refused.map((evidence) => listByHash(job, evidence)));
    const left = open.filter(({ number }) => !job.ledger.done.logs.has(number));
    if (job.settings.is_retry) await Promise.all(left.map((block) => listAtAnyCost(job, block)));
  }
  return new Set(
    open.map(({ number }) => number).filter((block) => !job.ledger.done.logs.has(block)),
  );
}

function readMissingHeaders(job: Job, blocks: readonly number[]): Promise<void> {
  const missing = blocks.filter((block) => !headerAt(job, block));
  return readBlocks(
    job,
    missing.map((block) => ({ block, withBody: false })),
  );
}

function mayHaveLogs(job: Job, evidence: Evidence, { admits }: Want): boolean {
  const { number, bloom, transaction_count, gas_used } = evidence;
  if (!admits) return true;
  if (!isInformative(bloom)) return transaction_count !== 0 || Boolean(gas_used);
  // Some chains leave logs out of the bloom. Where the header came free, one call can find them.
  return admits(bloom) || (!job.settings.trust_bloom && job.knownHeaders.has(number));
}

/** Chains on which a block's receipts have been seen to lack one. */
const seenShort = new WeakSet<ChainClient>();

/** Returns the blocks whose receipts the node will never give at once. */
async function listFromReceipts(job: Job, blocks: readonly Evidence[]): Promise<Evidence[]> {
  const refused = new Set(blocks);
  const answers: [Evidence, Answer][] = [];
  for (const [evidence, outcome] of await askForBlockReceipts(job, blocks)) {
    if (!outcome.ok && isOutage(outcome.failure)) throw failedAt(evidence.number, outcome.failure);
    if (outcome.ok || !refusals.has(outcome.failure.kind)) refused.delete(evidence);
    if (outcome.ok) answers.push([evidence, outcome]);
  }

  // Only a header shows that the last receipt is missing, and a sound node is spared that call.
  if (answers.some(([evidence, answer]) => isShort(evidence, answer))) seenShort.add(job.client);
  if (seenShort.has(job.client)) {
    await readMissingHeaders(
      job,
      answers.map(([{ number }]) => number),
    );
  }

  for (const [evidence, answer] of answers) {
    try {
      acceptListing(job, headerAt(job, evidence.number) ?? evidence, answer);
    } catch (error) {
      if (!(error instanceof BadReplyError && job.settings.is_retry)) throw error;
    }
  }
  return [...refused];
}

function isShort(evidence: Evidence, { result }: Answer): boolean {
  try {
    return !areAllReceipts(receiptsIn(result), evidence);
  } catch (error) {
    if (error instanceof FieldError) return true;
    throw error;
  }
}

/** A bloom cannot show every missing log, so it stands in only for receipts that cannot be had. */
async function listAtAnyCost(job: Job, evidence: Evidence): Promise<void> {
  const { number } = evidence;
  const { blocks, done } = job.ledger;
  try {
    await readBlocks(job, [{ block: number, withBody: true }]);
    const block = blocks.get(number);
    if (block) await readReceipts(job, [block]);
  } catch (error) {
    const isBlocksFault =
      error instanceof BadReplyError || (error instanceof RpcError && !isOutage(error.failure));
    if (!isBlocksFault || done.logs.has(number)) throw error;
    await listByHash(job, evidence);
    if (!done.logs.has(number)) throw error;
  }
}

/** Stages the logs of a block's receipts, unless they may be short. */
function acceptListing(job: Job, evidence: Evidence, { result, endpoint }: Answer): void {
  const { number: block, hash, timestamp, bloom } = evidence;
  const receipts = blaming(endpoint, block, () => receiptsIn(result));
  const isWhole = () =>
    areAllReceipts(receipts, evidence) &&
    receiptsExplainBloom(receipts, bloom) &&
    // Elsewhere a hole may be the place of a system log.
    !(job.settings.trust_bloom && hasHoles(logsOf(receipts)));
  if (!blaming(endpoint, block, isWhole)) return;

  stageOnce(job, { block, need: "logs", endpoint }, () => {
    const place = { chainId: job.chainId, number: block, hash, timestamp };
    const named = new Set<Hex>();
    for (const receipt of receipts) {
      noteNamedHash(receipt, "receipt", place, named);
      stageReceiptLogs(job.staging.logs, place, receipt, named, listings.byHeader);
    }
    const other = [...named].find((given) => given !== hash);
    if (other) throw new FieldError(`receipt.blockHash is ${other}, but the block's is ${hash}`);
    stagePart(job.staging, block, "listing", [hash]);
  });
}

/** Without receipts, the block's logs are whole if they set every bit of its bloom. */
async function listByHash(job: Job, evidence: Evidence): Promise<void> {
  const { number: block, hash } = evidence;
  await readMissingHeaders(job, [block]);
  const bloom = headerAt(job, block)?.bloom;
  if (!bloom || !(isInformative(bloom) || (job.settings.trust_bloom && isZero(bloom)))) return;

  const page = await askForAllLogs(job, evidence);
  const { endpoint, logs } = page;
  if (page.failure || blaming(endpoint, block, () => hasHoles(logs))) return;
  if (!(await explainsBloom(logs, bloom))) return;
  stagePage(job, page, listings.byHeader);
  stagePart(job.staging, block, "listing", [hash]);
  job.ledger.done.logs.add(block);
}
