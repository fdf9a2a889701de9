import type { Hex } from "viem";
import { isInformative } from "../rpc/protocol/blooms.ts";
import { toHex } from "../rpc/protocol/quantities.ts";
import type { FailureKind, Outcome } from "../rpc/protocol/types.ts";
import { BadReplyError, blaming } from "../stage/bad-reply-error.ts";
import {
  type Fields,
  fieldsOf,
  hashOf,
  integer,
  isAbsent,
  isZero,
  listOf,
} from "../stage/fields.ts";
import { createReceiptsReader } from "../stage/lifts.ts";
import { stageReceipts, successOf } from "../stage/receipts.ts";
import { stagePart } from "../stage/staging.ts";
import { explainsBloom } from "../verify/bloom.ts";
import {
  hasHoles,
  hasLostItsLogs,
  logsOf,
  receiptsExplainBloom,
  repeatsAnIndex,
} from "../verify/completeness.ts";
import {
  answerOf,
  ask,
  type Block,
  callFor,
  failedAt,
  isOutage,
  type Job,
  stageOnce,
} from "./job.ts";
import { askForAllLogs, nextAnswer, stagePage } from "./log-pages.ts";

const blockMethod = "eth_getBlockReceipts";
const singleMethod = "eth_getTransactionReceipt";

/** The node will never give these receipts at once. Other failures may pass. */
export const refusals = new Set<FailureKind>([
  "method_unsupported",
  "bad_request",
  "response_too_large",
  "too_many_results",
]);

/** Up to so many receipts are cheaper to ask for than to have the job fail and start again. */
const fewReceipts = 16;

type Lack = Readonly<{ block: Block; hash: Hex }>;
type Receipts = Readonly<{ receipts: readonly Fields[]; endpoint: string }>;

/** Reads each block's receipts at once, and one by one those that this does not bring. */
export async function readReceipts(job: Job, blocks: readonly Block[]): Promise<void> {
  const hasAny = (block: Block) => block.transactions.length > 0 || !isZero(block.bloom ?? 0);
  const outcomes = new Map(await askForBlockReceipts(job, blocks.filter(hasAny)));
  const given = blocks.map((block) => ({ block, ...usable(job, block, outcomes.get(block)) }));

  const lacking = given.flatMap(({ block, receipts }) =>
    lackedBy(block, receipts).map((hash) => ({ block, hash })),
  );
  const singles = await askOneByOne(job, lacking);

  const whole = given.map(({ block, receipts, endpoint }) => {
    const answers = singles
      .filter(([asked]) => asked.block === block)
      .map(([, outcome]) => answerOf(block.number, outcome));
    const more = answers.flatMap((answer) =>
      blaming(answer.endpoint, block.number, () => singleReceipt(job, block, answer.result)),
    );
    const all = { receipts: [...receipts, ...more], endpoint: answers[0]?.endpoint ?? endpoint };
    if (all.receipts.length === 0) expectNoneRan(block, outcomes.get(block));
    acceptReceipts(job, block, all);
    return { block, ...all };
  });
  if (!job.verifier) await Promise.all(whole.map((all) => addMissingLogs(job, all.block, all)));
}

/** A node that has yet to see a block gives null for each receipt, as if none of it had run. */
function expectNoneRan(block: Block, outcome: Outcome | undefined): void {
  if (outcome?.ok === false && outcome.failure.kind === "not_yet_available" && block.gas_used) {
    throw failedAt(block.number, outcome.failure);
  }
}

export function askForBlockReceipts<Item extends { number: number }>(
  job: Job,
  blocks: readonly Item[],
): Promise<[Item, Outcome][]> {
  const toCall = ({ number }: Item) => callFor(number, blockMethod, toHex(number));
  return ask(job, job.client.supports(blockMethod) ? blocks : [], toCall, createReceiptsReader);
}

async function askOneByOne(job: Job, lacking: readonly Lack[]): Promise<[Lack, Outcome][]> {
  const toCall = ({ block, hash }: Lack) => ({
    ...callFor(block.number, singleMethod, hash),
    nullable: job.settings.receipts_optional,
  });
  // After a failure, one call goes ahead: if the node is down, thousands would fail with it.
  const first = await ask(job, lacking.slice(0, job.settings.is_retry ? 1 : 0), toCall);
  // Some nodes say with an error that a transaction never ran.
  const isGiven = ([, outcome]: [Lack, Outcome]) =>
    outcome.ok || !job.settings.receipts_optional || outcome.failure.kind !== "not_yet_available";
  for (const [{ block }, outcome] of first.filter(isGiven)) answerOf(block.number, outcome);
  return [...first, ...(await ask(job, lacking.slice(first.length), toCall))].filter(isGiven);
}

/** Some nodes give null in the place of a transaction that never ran. */
export function receiptsIn(reply: unknown): Fields[] {
  return listOf(reply, "receipts")
    .filter((receipt) => receipt !== null)
    .map(receiptOf);
}

/** Some nodes write an empty list as null. The bloom tells that from logs that are missing. */
function receiptOf(reply: unknown): Fields {
  const receipt = fieldsOf(reply, "receipt");
  return receipt.logs === null && isZero(receipt.logsBloom) ? { ...receipt, logs: [] } : receipt;
}

/**
 * What can be kept of a reply for a whole block. The first attempt of a job throws rather than ask
 * for many receipts singly, since the fault may pass. A later one keeps only what is sound.
 */
function usable(job: Job, block: Block, outcome: Outcome | undefined): Receipts {
  const { is_retry } = job.settings;
  const none = { receipts: [], endpoint: "" };
  if (!outcome) return none;
  if (!outcome.ok) {
    const { failure } = outcome;
    if (refusals.has(failure.kind) || (is_retry && !isOutage(failure))) return none;
    throw failedAt(block.number, failure);
  }

  const { endpoint, result } = outcome;
  if (is_retry && !Array.isArray(result)) return none;
  return blaming(endpoint, block.number, () => {
    const receipts = receiptsIn(result).filter((receipt) => !is_retry || belongsTo(block, receipt));
    const lacking = lackedBy(block, receipts).length;
    if (lacking <= fewReceipts || is_retry) return { receipts, endpoint };
    throw new BadReplyError(endpoint, block.number, `${lacking} transactions have no receipt`);
  });
}

/** A system transaction may have a receipt, and neither gas nor a place in the body. */
function belongsTo(block: Block, receipt: Fields): boolean {
  const { blockHash, transactionHash, gasUsed } = receipt;
  return (
    (isAbsent(blockHash) || String(blockHash).toLowerCase() === block.hash) &&
    (isZero(gasUsed) || block.transactions.includes(String(transactionHash).toLowerCase() as Hex))
  );
}

function lackedBy(block: Block, receipts: readonly Fields[]): Hex[] {
  const given = new Set(
    receipts.map(({ transactionHash }) => hashOf(transactionHash, "receipt.transactionHash")),
  );
  return block.transactions.filter((hash) => !given.has(hash));
}

/** A transaction that was listed but never ran has no receipt, or one in another block. */
function singleReceipt(job: Job, block: Block, result: unknown): Fields[] {
  if (result === null) return [];
  const receipt = receiptOf(result);
  const isElsewhere =
    !isAbsent(receipt.blockNumber) &&
    integer(receipt.blockNumber, "receipt.blockNumber") !== block.number;
  return job.settings.receipts_optional && isElsewhere ? [] : [receipt];
}

function acceptReceipts(job: Job, block: Block, { receipts, endpoint }: Receipts): void {
  stageOnce(job, { block: block.number, need: "receipts", endpoint }, () => {
    const named = stageReceipts(job.staging, block, receipts);
    block.checkReceipts?.(receipts);
    stagePart(job.staging, block.number, "receipts", named);
  });
  job.ledger.done.logs.add(block.number);
}

/** Where the receipts seem to be short of logs, asks eth_getLogs for the block as well. */
async function addMissingLogs(job: Job, block: Block, given: Receipts): Promise<void> {
  const { number, bloom } = block;
  const { receipts, endpoint } = given;
  const isAskedAnyway = job.steps.some(
    (step) =>
      step.kind === "logs" &&
      Object.keys(step.filter).length === 0 &&
      step.from <= number &&
      number <= step.to,
  );
  const { isExplained, logs, isShort } = blaming(endpoint, number, () => {
    const isExplained = receiptsExplainBloom(receipts, bloom);
    const logs = logsOf(receipts);
    return {
      isExplained,
      logs,
      isShort: !isExplained || hasHoles(logs) || repeatsAnIndex(receipts),
    };
  });
  if (!isShort) return;
  // Other chains' blooms may have bits of logs that were undone, but not in a success's receipt.
  const isLacking =
    !isExplained &&
    (job.settings.trust_bloom ||
      (receipts.some((receipt) => successOf(receipt) && hasLostItsLogs(receipt, bloom)) &&
        isInformative(bloom) &&
        !(await explainsBloom(logs, bloom))));
  if (isAskedAnyway && !isLacking) return;

  const page = await askForAllLogs(job, block);
  const { failure } = page;
  if (failure && !refusals.has(failure.kind) && !job.settings.is_retry)
    throw failedAt(number, failure);
  if (!failure) stagePage(job, page, nextAnswer(job));
  if (isLacking && page.logs.length <= logs.length) {
    throw new BadReplyError(endpoint, number, "its bloom shows logs that its receipts do not have");
  }
}
