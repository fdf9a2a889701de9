import type { Hex } from "viem";
import type { CopyWriter } from "./copy-writer.ts";
import {
  addressBytes,
  extraOf,
  type Fields,
  hashBytes,
  int8,
  integer,
  isAbsent,
  names,
  optionalInt8,
  optionalQuantity,
  writeHex,
  writeOptionalHex,
} from "./fields.ts";
import type { LogWriter } from "./log-writer.ts";
import { listings, stageReceiptLogs } from "./logs.ts";
import { noteNamedHash, type Place, placeColumns, startRow } from "./place.ts";

export const receiptColumns = [
  ...placeColumns,
  ...names(`tx_index tx_hash gas_used cumulative_gas_used blob_gas_used success
    effective_gas_price contract_address blob_gas_price l1_fee l1_gas_used l1_gas_price root extra`),
];

const knownFields = new Set(
  names(`transactionIndex transactionHash gasUsed cumulativeGasUsed blobGasUsed status
    effectiveGasPrice contractAddress blobGasPrice l1Fee l1GasUsed l1GasPrice root
    from to type logs logsBloom blockHash blockNumber blockTimestamp`),
);

export function successOf({ status }: Fields): boolean | null {
  if (isAbsent(status)) return null;
  return typeof status === "boolean" ? status : integer(status, "receipt.status", 1) === 1;
}

/** Stages receipts and their logs, and returns the block hashes that they name. */
export function stageReceipts(
  { receipts: out, logs }: Readonly<{ receipts: CopyWriter; logs: LogWriter }>,
  place: Place,
  receipts: readonly Fields[],
): Set<Hex> {
  const named = new Set<Hex>();
  for (const [position, receipt] of receipts.entries()) {
    noteNamedHash(receipt, "receipt", place, named);
    startRow(out, place);
    out.int8(int8(receipt.transactionIndex ?? position, "receipt.transactionIndex"));
    writeHex(out, receipt.transactionHash, "receipt.transactionHash", hashBytes);
    out.int8(int8(receipt.gasUsed, "receipt.gasUsed"));
    out.int8(optionalInt8(receipt.cumulativeGasUsed, "receipt.cumulativeGasUsed"));
    out.int8(optionalInt8(receipt.blobGasUsed, "receipt.blobGasUsed"));
    out.bool(successOf(receipt));
    out.numeric(optionalQuantity(receipt.effectiveGasPrice, "receipt.effectiveGasPrice"));
    writeOptionalHex(out, receipt.contractAddress, "receipt.contractAddress", addressBytes);
    out.numeric(optionalQuantity(receipt.blobGasPrice, "receipt.blobGasPrice"));
    out.numeric(optionalQuantity(receipt.l1Fee, "receipt.l1Fee"));
    out.numeric(optionalQuantity(receipt.l1GasUsed, "receipt.l1GasUsed"));
    out.numeric(optionalQuantity(receipt.l1GasPrice, "receipt.l1GasPrice"));
    writeOptionalHex(out, receipt.root, "receipt.root", hashBytes);
    out.jsonb(extraOf(receipt, knownFields));
    stageReceiptLogs(logs, place, receipt, named, listings.byBody);
  }
  return named;
}
