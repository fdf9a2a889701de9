import type { Hex } from "viem";
import { isInformative } from "../rpc/protocol/blooms.ts";
import { toHex } from "../rpc/protocol/quantities.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Call, LogFilter } from "../rpc/protocol/types.ts";
import { type Fields, fieldsOf, hexOf, integer, isZero, listOf } from "../stage/fields.ts";
import type { Named } from "../stage/logs.ts";
import { logsOf } from "../verify/completeness.ts";
import { type Header, toHeader } from "./headers.ts";
import { askOne, callFor, countReply, type Job } from "./job.ts";
import { receiptsIn } from "./read-receipts.ts";

/** Blocks whose logs are about to be taken on an endpoint's word, with what it gave for each. */
export type TrustedPage = Readonly<{
  endpoint: string;
  filter: LogFilter;
  from: number;
  to: number;
  named: ReadonlyMap<number, Named>;
}>;

/** "sound" if the endpoint gave logs that exist, and "unknown" if there were none to give. */
export type Finding = "sound" | "unknown" | Readonly<{ block: number; proof: string }>;

/** Asks another endpoint the same question. Undefined if there is none that answers. */
export async function askElsewhere(job: Job, page: TrustedPage): Promise<Finding | undefined> {
  const other = job.client
    .ableTo(callFor(page.from, "eth_getLogs"))
    .find((name) => name !== page.endpoint && !job.settings.discredited?.includes(name));
  const logs = other && (await askForLogs(job, other, page.filter, page.from, page.to));
  if (!logs) return undefined;

  const byBlock = new Map<number, Fields[]>();
  for (const log of logs) {
    const block = integer(log.blockNumber, "log.blockNumber");
    byBlock.set(block, [...(byBlock.get(block) ?? []), log]);
  }
  for (const [block, theirs] of byBlock) {
    if (countOf(theirs) <= (page.named.get(block)?.count ?? 0)) continue;
    // Either may be wrong, or one may know system logs that the other does not.
    const listed = await askForReceiptLogs(job, block);
    if (listed.length > 0) return holdAgainst(page, block, listed) ?? "unknown";
    return { block, proof: `endpoint ${other} has them` };
  }
  return logs.length > 0 ? "sound" : "unknown";
}

/**
 * Holds the page against one block's receipts. If none of their logs is one that was looked for,
 * the endpoint is asked for those that are there, so that a rare event is no blind spot.
 */
export async function examineBlock(job: Job, page: TrustedPage, block: number): Promise<Finding> {
  // Most silent blocks of a quiet chain have no log at all, which their header shows most cheaply.
  const header = page.named.has(block) ? undefined : await askForHeader(job, block);
  if (
    header &&
    (header.transaction_count === 0 || (isZero(header.bloom) && job.settings.trust_bloom))
  )
    return "unknown";

  const listed = await askForReceiptLogs(job, block);
  const finding = holdAgainst(page, block, listed);
  if (finding) return finding;

  const [first] = listed;
  // Where receipts are optional, a bloom may have bits of logs that were undone.
  if (!first && (job.settings.receipts_optional || !isInformative(header?.bloom))) return "unknown";
  const filter = first ? { address: [hexOf(first.address, "log.address")] } : {};
  const logs = await askForLogs(job, page.endpoint, filter, block, block);
  if (!logs) return "unknown";
  if (logs.length === 0)
    return { block, proof: `its ${first ? "receipts show" : "bloom shows"} some` };
  const isShort = countOf(logs) < countOf(listed.filter((log) => matches(log, filter)));
  return isShort ? { block, proof: "its receipts show more" } : "sound";
}

/** Undefined if the receipts have no log that was looked for. */
function holdAgainst(
  page: TrustedPage,
  block: number,
  listed: readonly Fields[],
): Finding | undefined {
  const wanted = countOf(listed.filter((log) => matches(log, page.filter)));
  const given = page.named.get(block)?.count ?? 0;
  if (given < wanted) return { block, proof: `it gave ${given}, and the receipts have ${wanted}` };
  return wanted > 0 ? "sound" : undefined;
}

function matches(log: Fields, { address, topics = [] }: LogFilter): boolean {
  const given = [log.address, ...listOf(log.topics, "log.topics")];
  return [address, ...topics].every(
    (values, at) =>
      at < given.length &&
      (!values?.length || values.includes(String(given[at]).toLowerCase() as Hex)),
  );
}

/** A log that is repeated or removed must not count against the endpoint. */
function countOf(logs: readonly Fields[]): number {
  const kept = logs.filter(({ removed }) => removed !== true);
  return new Set(kept.map((log) => `${log.transactionHash} ${log.logIndex}`.toLowerCase())).size;
}

/** Undefined if there is no answer. */
async function resultOf(job: Job, call: Call): Promise<unknown> {
  const outcome = await askOne(job, { ...call, nullable: true });
  return outcome.ok ? (outcome.result ?? undefined) : undefined;
}

/** Those of transactions that ran. Many sound nodes keep a state sync's out of eth_getLogs. */
async function askForReceiptLogs(job: Job, block: number): Promise<Fields[]> {
  const method = "eth_getBlockReceipts";
  if (!job.client.supports(method)) return [];
  const receipts = receiptsIn((await resultOf(job, callFor(block, method, toHex(block)))) ?? []);
  const ran = receipts.filter(
    ({ gasUsed, blockNumber = block }) => Number(gasUsed) > 0 && Number(blockNumber) === block,
  );
  return logsOf(ran).map((log) => fieldsOf(log, "log"));
}

async function askForHeader(job: Job, block: number): Promise<Header | undefined> {
  const reply = await resultOf(job, callFor(block, "eth_getBlockByNumber", toHex(block), false));
  const header = reply === undefined ? undefined : toHeader(reply);
  return header?.number === block ? header : undefined;
}

/** One page, which may end before `to`. */
async function askForLogs(
  job: Job,
  endpoint: string,
  filter: LogFilter,
  from: number,
  to: number,
): Promise<Fields[] | undefined> {
  const range = { from: BigInt(from), to: BigInt(to) };
  const options = { ...job.options, endpoint, hasEnough: () => true };
  try {
    for await (const page of job.client.logs(filter, range, options)) {
      countReply(job, page);
      return page.failure ? undefined : page.logs.map((log) => fieldsOf(log, "log"));
    }
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
  }
  return undefined;
}
