import type { Hex } from "viem";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Failure, LogPage } from "../rpc/protocol/types.ts";
import type { Origin } from "../stage/log-writer.ts";
import { freeLogs, type Named, stageLogs } from "../stage/logs.ts";
import { atomically } from "../stage/staging.ts";
import { countReply, headerAt, type Job } from "./job.ts";

/** The origin of the logs of one more question to eth_getLogs. */
export function nextAnswer(job: Job): Origin {
  return { answer: ++job.ledger.answers, listing: 0 };
}

/** Returns what the page's logs say of each block that has any. Throws BadReplyError. */
export function stagePage(job: Job, page: LogPage, origin: Origin): Map<number, Named> {
  countReply(job, page);
  const source = {
    chainId: job.chainId,
    endpoint: page.endpoint,
    origin,
    from: Number(page.range.from),
    to: Number(page.range.to),
    headerAt: headerAt.bind(null, job),
  };
  const named = atomically(job.staging, () => stageLogs(job.staging.logs, source, page.logs));
  freeLogs(page.logs);
  return named;
}

/** Asks eth_getLogs for every log of a block, by its hash. They come as the node wrote them. */
export async function askForAllLogs(
  job: Job,
  block: Readonly<{ number: number; hash: Hex }>,
): Promise<LogPage> {
  const range = { from: BigInt(block.number), to: BigInt(block.number) };
  const failed = (failure: Failure) => ({ range, logs: [], endpoint: "", bytes: 0, failure });
  const options = { ...job.options, blockHash: block.hash };
  try {
    for await (const page of job.client.logs({}, range, options)) return page;
  } catch (error) {
    if (error instanceof RpcError) return failed(error.failure);
    throw error;
  }
  return failed({ kind: "transient", message: "eth_getLogs gave no answer" });
}
