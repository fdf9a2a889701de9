import type { Hex } from "viem";
import type { CopyWriter } from "./copy-writer.ts";
import { Encoded } from "./encoded.ts";
import {
  addressBytes,
  extraOf,
  type Fields,
  hashBytes,
  int4,
  int8,
  isAbsent,
  isZero,
  listOf,
  missing,
  names,
  optionalQuantity,
  padded,
  writeHashes,
  writeHex,
  writeOptionalHex,
} from "./fields.ts";
import { noteNamedHash, type Place, placeColumns, startRow } from "./place.ts";

export const transactionColumns = [
  ...placeColumns,
  ...names(`tx_index type tx_hash block_hash from_address to_address value nonce gas gas_price
    max_fee_per_gas max_priority_fee_per_gas max_fee_per_blob_gas input access_list
    blob_versioned_hashes authorization_list v r s extra`),
];

const knownFields = new Set(
  names(`transactionIndex type hash from to value nonce gas gasPrice maxFeePerGas
    maxPriorityFeePerGas maxFeePerBlobGas input accessList blobVersionedHashes authorizationList
    v r s chainId yParity blockHash blockNumber blockTimestamp`),
);

const requiredFields = ["from", "value", "input"];
const lastEthereumType = 4;
export const stateSyncType = 0x7f;

export function typeOf(transaction: Fields): number {
  return isAbsent(transaction.type) ? 0 : int4(transaction.type, "transaction.type");
}

/** Polygon ends some blocks with a transaction that has logs but was never executed. */
export function isStateSync(transaction: Fields): boolean {
  const isFromNowhere = isZero(transaction.from) && isZero(transaction.to);
  return isFromNowhere || typeOf(transaction) === stateSyncType;
}

/** What the readers of traces and state diffs must know of a body, by position in it. */
export function notesForTracing(transactions: readonly Fields[]) {
  const systemTransactions = new Set<number>();
  const authorizations = new Map<number, { from: unknown; list: readonly unknown[] }>();
  for (const [position, transaction] of transactions.entries()) {
    const { from, authorizationList: list } = transaction;
    if (isAbsent(from) || isZero(from) || isStateSync(transaction))
      systemTransactions.add(position);
    if (Array.isArray(list) && list.length > 0) authorizations.set(position, { from, list });
  }
  return { systemTransactions, authorizations };
}

/** Returns the block's hash, and any other that its transactions name. */
export function stageTransactions(
  out: CopyWriter,
  place: Place,
  transactions: readonly Fields[],
): Set<Hex> {
  const named = new Set([place.hash]);
  const indexes = indexesOf(transactions);
  for (const [position, transaction] of transactions.entries()) {
    noteNamedHash(transaction, "transaction", place, named);
    stageTransaction(out, place, indexes[position] as number | bigint, transaction);
  }
  return named;
}

/** The node's own indexes, unless it gives one to different transactions. */
function indexesOf(transactions: readonly Fields[]): (number | bigint)[] {
  const given = transactions.map(({ transactionIndex }, position) =>
    int8(transactionIndex ?? position, "transaction.transactionIndex"),
  );
  if (new Set(given).size === given.length) return given;
  // A transaction that is listed twice keeps its index, and so has the body refused.
  const isRepeated = new Set(transactions.map(({ hash }) => hash)).size < given.length;
  return isRepeated ? given : given.map((_, position) => position);
}

function stageTransaction(out: CopyWriter, place: Place, index: number | bigint, tx: Fields): void {
  const type = typeOf(tx);
  // Other chains' own types may lack any of these.
  for (const field of type <= lastEthereumType ? requiredFields : []) {
    if (tx[field] === undefined || tx[field] === null) throw missing(`transaction.${field}`);
  }

  startRow(out, place);
  out.int8(index);
  out.int4(type);
  writeHex(out, tx.hash, "transaction.hash", hashBytes);
  writeHex(out, isAbsent(tx.blockHash) ? place.hash : tx.blockHash, "transaction.blockHash");
  writeOptionalHex(out, tx.from, "transaction.from", addressBytes);
  writeOptionalHex(out, tx.to, "transaction.to", addressBytes);
  out.numeric(optionalQuantity(tx.value, "transaction.value"));
  out.numeric(optionalQuantity(tx.nonce, "transaction.nonce"));
  out.numeric(optionalQuantity(tx.gas, "transaction.gas"));
  out.numeric(optionalQuantity(tx.gasPrice, "transaction.gasPrice"));
  out.numeric(optionalQuantity(tx.maxFeePerGas, "transaction.maxFeePerGas"));
  out.numeric(optionalQuantity(tx.maxPriorityFeePerGas, "transaction.maxPriorityFeePerGas"));
  out.numeric(optionalQuantity(tx.maxFeePerBlobGas, "transaction.maxFeePerBlobGas"));
  if (tx.input instanceof Encoded) tx.input.writeTo(out);
  else writeOptionalHex(out, tx.input, "transaction.input");
  writeList(out, tx.accessList, "transaction.accessList");
  writeHashes(out, tx.blobVersionedHashes, "transaction.blobVersionedHashes");
  writeList(out, tx.authorizationList, "transaction.authorizationList");
  out.numeric(optionalQuantity(tx.v ?? tx.yParity, "transaction.v"));
  writeScalar(out, tx.r, "transaction.r");
  writeScalar(out, tx.s, "transaction.s");
  out.jsonb(extraOf(tx, knownFields));
}

function writeList(out: CopyWriter, value: unknown, field: string): void {
  out.jsonb(isAbsent(value) ? null : listOf(value, field));
}

function writeScalar(out: CopyWriter, value: unknown, field: string): void {
  if (isAbsent(value)) out.null();
  else out.hex(padded(value, field));
}
