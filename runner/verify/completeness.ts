import type { Hex } from "viem";
import { isInformative } from "../rpc/protocol/blooms.ts";
import {
  bloomBytes,
  type Fields,
  fieldsOf,
  hexOf,
  int8,
  isAbsent,
  listOf,
} from "../stage/fields.ts";

// Signs that a list of a block's receipts or logs is short. Each throws FieldError on a malformed one.

export function logsOf(receipts: readonly Fields[]): unknown[] {
  return receipts.flatMap((receipt) => listOf(receipt.logs, "receipt.logs"));
}

/** Whether they are numbered in order, and as many or as heavy as the header says. */
export function areAllReceipts(
  receipts: readonly Fields[],
  header: Readonly<{ transaction_count: number | null; gas_used: number | null }>,
): boolean {
  const numberOf = (value: unknown, field: string) => Number(int8(value, `receipt.${field}`));
  if (
    receipts.some(
      (receipt, at) => numberOf(receipt.transactionIndex ?? at, "transactionIndex") !== at,
    )
  ) {
    return false;
  }
  if (header.transaction_count !== null) return receipts.length >= header.transaction_count;
  if (header.gas_used === null) return receipts.length > 0;
  const gas = receipts.reduce((sum, receipt) => sum + numberOf(receipt.gasUsed, "gasUsed"), 0);
  return gas === header.gas_used;
}

/** False if a receipt's bloom, or the block's, shows logs that the receipts do not have. */
export function receiptsExplainBloom(receipts: readonly Fields[], bloom: Hex | null): boolean {
  let unexplained = isInformative(bloom) ? BigInt(bloom) : 0n;
  for (const receipt of receipts) {
    const { logs, logsBloom } = receipt;
    if (listOf(logs, "receipt.logs").length === 0) {
      if (hasLostItsLogs(receipt, bloom)) return false;
    } else if (isAbsent(logsBloom) || !isInformative(logsBloom)) {
      unexplained = 0n;
    } else if (unexplained !== 0n) {
      unexplained &= ~BigInt(hexOf(logsBloom, "receipt.logsBloom", bloomBytes));
    }
  }
  return unexplained === 0n;
}

/** Whether it has no logs although its bloom shows some. Some nodes give each the block's bloom. */
export function hasLostItsLogs({ logs, logsBloom }: Fields, bloom: Hex | null): boolean {
  return (
    listOf(logs, "receipt.logs").length === 0 && isInformative(logsBloom) && logsBloom !== bloom
  );
}

/** Whether a receipt gives two logs in a row one index. If they are equal, only one is staged. */
export function repeatsAnIndex(receipts: readonly Fields[]): boolean {
  return receipts.some(({ logs }) =>
    listOf(logs, "receipt.logs")
      .map((log) => fieldsOf(log, "log").logIndex)
      .some((index, at, all) => at > 0 && index === all[at - 1]),
  );
}

/** Whether the logs skip an index. Starting again, as some nodes do in each receipt, skips none. */
export function hasHoles(logs: readonly unknown[]): boolean {
  let next = 0;
  for (const log of logs) {
    const index = Number(int8(fieldsOf(log, "log").logIndex, "log.logIndex"));
    if (index > next) return true;
    next = index + 1;
  }
  return false;
}
