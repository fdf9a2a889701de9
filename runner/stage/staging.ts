import type { Hex } from "viem";
import type { TransactionSql } from "../database/connect.ts";
import { blockColumns, uncleColumns, withdrawalColumns } from "./blocks.ts";
import { copyInto } from "./copy.ts";
import { CopyWriter } from "./copy-writer.ts";
import { LogWriter } from "./log-writer.ts";
import { logColumns } from "./logs.ts";
import { placeColumns } from "./place.ts";
import { receiptColumns } from "./receipts.ts";
import { deletionColumns, stateDiffColumns } from "./state-diffs.ts";
import { traceColumns } from "./traces.ts";
import { transactionColumns } from "./transactions.ts";

/** The rows of one job, by the staging table that they are for. */
export type Staging = ReturnType<typeof createStaging>;

export function createStaging() {
  return {
    blocks: new CopyWriter(blockColumns),
    transactions: new CopyWriter(transactionColumns),
    receipts: new CopyWriter(receiptColumns),
    logs: new LogWriter(logColumns),
    traces: new CopyWriter(traceColumns),
    withdrawals: new CopyWriter(withdrawalColumns),
    uncles: new CopyWriter(uncleColumns),
    state_diffs: new CopyWriter(stateDiffColumns),
    deletions: new CopyWriter(deletionColumns),
    reads: new CopyWriter([...placeColumns, "address", "input", "output", "reverted"]),
    parts: new CopyWriter(["block_number", "part", "block_hash", "dialect"]),
  } as const;
}

/** Keeps all the rows that `stage` adds or, if it throws, none. */
export function atomically<Result>(staging: Staging, stage: () => Result): Result {
  const marks = Object.values(staging).map((out) => ({ out, size: out.size }));
  try {
    const result = stage();
    staging.logs.endReply(true);
    return result;
  } catch (error) {
    staging.logs.endReply(false);
    for (const { out, size } of marks) out.truncate(size);
    throw error;
  }
}

/** Records that a part of a block was answered, once for each block hash that the answer named. */
export function stagePart(
  staging: Staging,
  block: number,
  part: string,
  hashes: Iterable<Hex> = [],
  dialect: string | null = null,
): void {
  const named = [...hashes];
  for (const hash of named.length > 0 ? named : [null]) {
    staging.parts.row();
    staging.parts.int8(block);
    staging.parts.text(part);
    if (hash === null) staging.parts.null();
    else staging.parts.hex(hash);
    staging.parts.text(dialect);
  }
}

export async function copyStaging(staging: Staging, sql: TransactionSql): Promise<void> {
  const filled = Object.entries(staging).filter(([, out]) => out.size > 0);
  // A parameter would cost a round trip, and these names are our own.
  const opening = sql.unsafe(
    `select evm_private.open_staging('{${filled.map(([table]) => table)}}')`,
  );
  const copy = async () => {
    for (const [table, out] of filled) await copyInto(sql, `pg_temp.staged_${table}`, out);
  };
  await Promise.all([opening.execute(), copy()]);
}
