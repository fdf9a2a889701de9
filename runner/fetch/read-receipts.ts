import type { Hex } from "viem";
import { toHex } from "../rpc/protocol/quantities.ts";
import type { FailureKind, Outcome } from "../rpc/protocol/types.ts";
import { blaming, FieldError } from "../stage/bad-reply-error.ts";
import {
  bloomBytes,
  type Fields,
  fieldsOf,
  hexOf,
  integer,
  isAbsent,
  isZero,
  listOf,
} from "../stage/fields.ts";
import { createReceiptsReader } from "../stage/lifts.ts";
import { stageReceiptLogs } from "../stage/logs.ts";
import { noteNamedHash } from "../stage/place.ts";
import { stageReceipts } from "../stage/receipts.ts";
import { stagePart } from "../stage/staging.ts";
import { answerOf, ask, type Block, callFor, headerAt, type Job, stageOnce } from "./job.ts";

const blockMethod = "eth_getBlockReceipts";
const singleMethod = "eth_getTransactionReceipt";
const refusals = new Set<FailureKind>([
  "method_unsupported",
  "bad_request",
  "response_too_large",
  "too_many_results",
]);

export async function readReceipts(job: Job, blocks: readonly Block[]): Promise<void> {
  const unread: Block[] = [];
  for (const block of blocks) {
    const isEmpty = block.transactions.length === 0 && isZero(block.bloom ?? 0);
    if (isEmpty) acceptReceipts(job, block, "", []);
    else unread.push(block);
  }

  const outcomes = await askForWholeBlocks(job, unread);
  for (const [block, outcome] of outcomes) {
    if (isRefused(outcome)) continue;
    const { result, endpoint } = answerOf(block.number, outcome);
    acceptReceipts(job, block, endpoint, result);
  }
  await readOneByOne(
    job,
    unread.filter((block) => !job.ledger.done.receipts.has(block.number)),
  );
}

function askForWholeBlocks<Item extends { number: number }>(
  job: Job,
  blocks: readonly Item[],
): Promise<[Item, Outcome][]> {
  const toCall = ({ number }: Item) => callFor(number, blockMethod, toHex(number));
  return ask(job, job.client.supports(blockMethod) ? blocks : [], toCall, createReceiptsReader);
}

function isRefused(outcome: Outcome): boolean {
  return !outcome.ok && refusals.has(outcome.failure.kind);
}

async function readOneByOne(job: Job, blocks: readonly Block[]): Promise<void> {
  const nullable = job.settings.receipts_optional;
  const transactions = blocks.flatMap(({ number, transactions }) =>
    transactions.map((hash) => ({ number, hash })),
  );
  const outcomes = await ask(job, transactions, ({ number, hash }) => ({
    ...callFor(number, singleMethod, hash),
    nullable,
  }));

  for (const block of blocks) {
    const answers = outcomes
      .splice(0, block.transactions.length)
      .map(([, outcome]) => answerOf(block.number, outcome));
    // A transaction that was listed but never executed may have a receipt in a later block.
    const receipts = answers
      .filter(({ result, endpoint }) =>
        blaming(endpoint, block.number, () => !(nullable && isElsewhere(result, block))),
      )
      .map(({ result }) => result);
    acceptReceipts(job, block, answers[0]?.endpoint ?? "", receipts);
  }
}

function isElsewhere(receipt: unknown, block: Block): boolean {
  const number = receipt === null ? null : fieldsOf(receipt, "receipt").blockNumber;
  return !isAbsent(number) && integer(number, "receipt.blockNumber") !== block.number;
}

function receiptsIn(job: Job, reply: unknown): Fields[] {
  return listOf(reply, "receipts")
    .filter((receipt) => receipt !== null || !job.settings.receipts_optional)
    .map((receipt) => fieldsOf(receipt, "receipt"));
}

function acceptReceipts(job: Job, block: Block, endpoint: string, reply: unknown): void {
  stageOnce(job, { block: block.number, need: "receipts", endpoint }, () => {
    const receipts = receiptsIn(job, reply);
    const named = stageReceipts(job.staging, block, receipts);
    block.checkReceipts?.(receipts);
    stagePart(job.staging, block.number, "receipts", named);
  });
  job.ledger.done.logs.add(block.number);
}

/**
 * Stages all the logs of blocks whose headers are at hand, with one call each. A block whose
 * receipts do not account for its bloom is left unread: it needs its body, to count them by.
 */
export async function readLogsFromReceipts(job: Job, blocks: readonly number[]): Promise<void> {
  const headers = blocks.flatMap((block) => headerAt(job, block) ?? []);
  for (const [header, outcome] of await askForWholeBlocks(job, headers)) {
    if (isRefused(outcome)) continue;
    const { number: block, hash, timestamp, bloom } = header;
    const { result, endpoint } = answerOf(block, outcome);
    const receipts = blaming(endpoint, block, () => receiptsIn(job, result));
    if (!blaming(endpoint, block, () => accountFor(receipts, bloom))) continue;

    stageOnce(job, { block, need: "logs", endpoint }, () => {
      const place = { chainId: job.chainId, number: block, hash, timestamp };
      const named = new Set<Hex>();
      for (const receipt of receipts) {
        noteNamedHash(receipt, "receipt", place, named);
        stageReceiptLogs(job.staging.logs, place, receipt, named);
      }
      const other = [...named].find((given) => given !== hash);
      if (other) throw new FieldError(`receipt.blockHash is ${other}, but the block's is ${hash}`);
    });
  }
}

function accountFor(receipts: readonly Fields[], bloom: Hex | null): boolean {
  let unexplained = BigInt(bloom ?? 0);
  for (const { logs, logsBloom } of receipts) {
    if (isAbsent(logsBloom) || listOf(logs, "receipt.logs").length === 0) continue;
    unexplained &= ~BigInt(hexOf(logsBloom, "receipt.logsBloom", bloomBytes));
  }
  return bloom !== null && unexplained === 0n;
}
