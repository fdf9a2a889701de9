import { toHex } from "../rpc/protocol/quantities.ts";
import type { Call, Outcome } from "../rpc/protocol/types.ts";
import { isObject } from "../rpc/transport/transport.ts";
import { type Answer, ask, askOne, callFor, headerAt, isOutage, type Job } from "./job.ts";

type BlockAnswer = Answer & Readonly<{ result: Readonly<Record<string, unknown>> }>;

/**
 * The other ways to a block that eth_getBlockByNumber does not give: by its hash, and a
 * transaction at a time. They are dear, so they wait for the job's second attempt.
 */
export async function readOtherwise(
  job: Job,
  block: number,
  withBody: boolean,
  first: Outcome,
): Promise<Answer | undefined> {
  if (!job.settings.is_retry || (!first.ok && isOutage(first.failure))) return undefined;

  const byNumber = (height: number) =>
    askForBlock(job, callFor(height, "eth_getBlockByNumber", toHex(height), false));
  const light = withBody ? await byNumber(block) : undefined;
  const hash =
    light?.result.hash ??
    headerAt(job, block)?.hash ??
    (await byNumber(block + 1))?.result.parentHash;
  if (typeof hash !== "string") return undefined;

  const byHash = (full: boolean) =>
    askForBlock(job, callFor(block, "eth_getBlockByHash", hash, full));
  const whole = await byHash(withBody);
  if (whole || !withBody) return whole;

  const header = light ?? (await byHash(false));
  const hashes: unknown = header?.result.transactions;
  if (!header || !Array.isArray(hashes)) return undefined;
  const outcomes = await ask(job, hashes, (tx) => callFor(block, "eth_getTransactionByHash", tx));
  const transactions = outcomes.flatMap(([tx, outcome]) =>
    outcome.ok && isObject(outcome.result) && outcome.result.hash === tx ? [outcome.result] : [],
  );
  if (transactions.length < hashes.length) return undefined;
  return { ...header, result: { ...header.result, transactions } };
}

/** Undefined unless the answer is the block that the call is about. */
async function askForBlock(job: Job, call: Call): Promise<BlockAnswer | undefined> {
  const outcome = await askOne(job, call);
  const isAsked =
    outcome.ok && isObject(outcome.result) && Number(outcome.result.number) === Number(call.block);
  return isAsked ? (outcome as BlockAnswer) : undefined;
}
