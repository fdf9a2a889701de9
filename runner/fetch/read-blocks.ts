import { toHex } from "../rpc/protocol/quantities.ts";
import { blaming, FieldError } from "../stage/bad-reply-error.ts";
import {
  emptyRoot,
  stageBlock,
  stageUncle,
  stageWithdrawals,
  transactionsOf,
} from "../stage/blocks.ts";
import { type Fields, fieldsOf, hashOf, invalid, listOf } from "../stage/fields.ts";
import { createBodyReader } from "../stage/lifts.ts";
import type { Place } from "../stage/place.ts";
import { stagePart } from "../stage/staging.ts";
import { notesForTracing, stageTransactions } from "../stage/transactions.ts";
import { type Header, toHeader } from "./headers.ts";
import { type Answer, answerOf, ask, type Block, callFor, type Job, stageOnce } from "./job.ts";
import { readOtherwise } from "./read-block-otherwise.ts";
import { acceptAsSkipped } from "./skipped-heights.ts";

export type BlockRequest = Readonly<{ block: number; withBody: boolean }>;

/** Reads headers and bodies. Afterwards each height is in the ledger as a block or as skipped. */
export async function readBlocks(job: Job, requests: readonly BlockRequest[]): Promise<void> {
  const { done, skipped } = job.ledger;
  const unread = requests
    // Without its body, a header's count of transactions cannot be verified.
    .map(({ block, withBody }) => ({ block, withBody: withBody || job.verifier !== undefined }))
    .filter(({ block, withBody }) => !(withBody ? done.body : done.header).has(block))
    .filter(({ block }) => !skipped.has(block));
  const toCall = ({ block, withBody }: BlockRequest) =>
    callFor(block, "eth_getBlockByNumber", toHex(block), withBody);
  const outcomes = await ask(job, unread, toCall, createBodyReader);

  for (const [{ block, withBody }, outcome] of outcomes) {
    if (outcome.ok) {
      const header = blaming(outcome.endpoint, block, () => toHeader(outcome.result));
      if (header.number === block) {
        acceptBlock(job, header, outcome, withBody);
        continue;
      }
    }
    try {
      await acceptAsSkipped(job, block, outcome);
    } catch (error) {
      const other = await readOtherwise(job, block, withBody, outcome);
      if (!other) throw error;
      const header = blaming(other.endpoint, block, () => toHeader(other.result));
      acceptBlock(job, header, other, withBody);
    }
  }
}

function acceptBlock(job: Job, header: Header, answer: Answer, withBody: boolean): void {
  const { staging, ledger } = job;
  const { number, hash, timestamp } = header;
  const place = { chainId: job.chainId, number, hash, timestamp };
  const earlier = ledger.blocks.get(number);
  const need = withBody ? "body" : "header";

  stageOnce(job, { block: number, need, endpoint: answer.endpoint }, () => {
    if (earlier && earlier.hash !== hash) {
      throw new FieldError(`hash is ${hash}, but was ${earlier.hash} a moment ago`);
    }
    const reply = fieldsOf(answer.result, "block");
    const body = withBody ? transactionsOf(reply) : [];
    const transactions = body.map((transaction) => fieldsOf(transaction, "transaction"));
    if (withBody) expectWholeBody(job, header, reply, transactions);

    const unstageHeader = stageHeader(job, place, reply);
    if (!earlier) stagePart(staging, number, "header", [hash]);
    if (withBody) {
      const named = stageTransactions(staging.transactions, place, transactions);
      stagePart(staging, number, "body", named);
    }
    ledger.blocks.set(number, {
      ...header,
      ...place,
      uncles: listOf(reply.uncles ?? [], "uncles").map((uncle) => hashOf(uncle, "uncles")),
      transactions: transactions.map((transaction) => hashOf(transaction.hash, "transaction.hash")),
      ...notesForTracing(transactions),
      checkReceipts: job.verifier?.checkBlock(reply, transactions),
      unstageHeader,
    });
    earlier?.unstageHeader();
  });
  ledger.done.header.add(number);
}

/** Some chains hide transactions that are not the EVM's, so there a second attempt is believed. */
function expectWholeBody(job: Job, header: Header, reply: Fields, body: readonly Fields[]): void {
  const { trust_bloom, is_retry } = job.settings;
  if (is_retry && !trust_bloom) return;

  const known = job.knownHeaders.get(header.number);
  const counted = known?.hash === header.hash ? (known.transaction_count ?? 0) : 0;
  const hasAny = Boolean(header.gas_used) && reply.transactionsRoot !== emptyRoot;
  const numbered = trust_bloom
    ? Number(body.at(-1)?.transactionIndex) - Number(body[0]?.transactionIndex) + 1
    : 0;
  const least = Math.max(counted, Number(hasAny), numbered || 0);
  if (body.length < least) {
    throw new FieldError(`it lists ${body.length} transactions, but has at least ${least}`);
  }
}

/** Returns a function that takes the rows back. */
function stageHeader({ staging }: Job, place: Place, reply: Fields): () => void {
  const { blocks, withdrawals } = staging;
  const [blockStart, withdrawalsStart] = [blocks.size, withdrawals.size];
  stageBlock(blocks, place, reply);
  stageWithdrawals(withdrawals, place, reply);
  const [blockEnd, withdrawalsEnd] = [blocks.size, withdrawals.size];
  return () => {
    blocks.omit(blockStart, blockEnd);
    withdrawals.omit(withdrawalsStart, withdrawalsEnd);
  };
}

export async function readUncles(job: Job, blocks: readonly Block[]): Promise<void> {
  const listed = blocks.flatMap((block) =>
    block.uncles.map((hash, index) => ({ block, hash, index })),
  );
  const outcomes = await ask(job, listed, ({ block: { number }, index }) =>
    callFor(number, "eth_getUncleByBlockNumberAndIndex", toHex(number), toHex(index)),
  );

  for (const block of blocks) {
    const answers = outcomes
      .splice(0, block.uncles.length)
      .map(([uncle, outcome]) => ({ ...uncle, ...answerOf(block.number, outcome) }));
    stageOnce(job, { block: block.number, need: "uncles", endpoint: "" }, () => {
      for (const { hash, index, result, endpoint } of answers) {
        blaming(endpoint, block.number, () => {
          const uncle = fieldsOf(result, "uncle");
          if (hashOf(uncle.hash, "uncle.hash") !== hash) {
            throw invalid("uncle.hash", hash, uncle.hash);
          }
          stageUncle(job.staging.uncles, block, index, uncle);
          job.verifier?.checkHeader(uncle);
        });
      }
      stagePart(job.staging, block.number, "uncles");
    });
  }
}
