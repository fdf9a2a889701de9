import type { Hex } from "viem";
import type { CopyWriter } from "./copy-writer.ts";
import {
  addressBytes,
  bloomBytes,
  extraOf,
  type Fields,
  fieldsOf,
  hashBytes,
  hashOf,
  hexOf,
  int8,
  isAbsent,
  isZero,
  listOf,
  names,
  optionalInt8,
  optionalQuantity,
  padded,
  quantity,
  timestamp,
  writeHashes,
  writeHex,
  writeOptionalHex,
} from "./fields.ts";
import { type Place, placeColumns, startRow } from "./place.ts";

const hashFields = Object.entries({
  mix_hash: "mixHash",
  state_root: "stateRoot",
  transactions_root: "transactionsRoot",
  receipts_root: "receiptsRoot",
  withdrawals_root: "withdrawalsRoot",
  parent_beacon_block_root: "parentBeaconBlockRoot",
  requests_hash: "requestsHash",
  sha3_uncles: "sha3Uncles",
});

export const blockColumns = [
  ...placeColumns,
  ...names(`hash parent_hash transaction_count gas_used blob_gas_used excess_blob_gas size miner
    gas_limit base_fee_per_gas difficulty total_difficulty nonce extra_data logs_bloom uncles`),
  ...hashFields.map(([column]) => column),
  "extra",
];

const knownFields = new Set([
  ...names(`number timestamp hash parentHash transactions withdrawals gasUsed blobGasUsed
    excessBlobGas size miner gasLimit baseFeePerGas difficulty totalDifficulty nonce extraData
    logsBloom uncles`),
  ...hashFields.map(([, field]) => field),
]);

export function stageBlock(out: CopyWriter, place: Place, block: Fields): void {
  startRow(out, place);
  writeHex(out, block.hash, "hash", hashBytes);
  out.hex(parentHashOf(block));
  out.int4(transactionsOf(block).length);
  out.int8(optionalInt8(block.gasUsed, "gasUsed"));
  out.int8(optionalInt8(block.blobGasUsed, "blobGasUsed"));
  out.int8(optionalInt8(block.excessBlobGas, "excessBlobGas"));
  out.int8(optionalInt8(block.size, "size"));
  writeOptionalHex(out, widenZero(block.miner, addressBytes), "miner", addressBytes);
  out.numeric(optionalQuantity(block.gasLimit, "gasLimit"));
  out.numeric(optionalQuantity(block.baseFeePerGas, "baseFeePerGas"));
  out.numeric(optionalQuantity(block.difficulty, "difficulty"));
  out.numeric(optionalQuantity(block.totalDifficulty, "totalDifficulty"));
  writeOptionalHex(out, nonceOf(block), "nonce");
  writeOptionalHex(out, widenZero(block.extraData, 1), "extraData");
  writeOptionalHex(out, bloomOf(block), "logsBloom", bloomBytes);
  writeHashes(out, block.uncles, "uncles");
  for (const [, field] of hashFields) {
    writeOptionalHex(out, widenZero(block[field], hashBytes), field, hashBytes);
  }
  out.jsonb(extraOf(block, knownFields));
}

/** Some nodes write bytes that they do not have as the number zero. */
function widenZero(value: unknown, bytes: number): unknown {
  return isZero(value) && String(value).length < 2 + 2 * bytes ? padded(value, "", bytes) : value;
}

export const emptyRoot = "0x56e81f171bcc55a6ff8345e692c0f86e5b48e01b996cadc001622fb5e363b421";

/** Some nodes write an empty list as null. The root tells that from a body that is missing. */
export function transactionsOf({ transactions, transactionsRoot }: Fields): readonly unknown[] {
  if (transactions === null && transactionsRoot === emptyRoot) return [];
  return listOf(transactions, "transactions");
}

/** All zeros for a block without a parent, whose parentHash some chains leave empty. */
export function parentHashOf({ number, parentHash }: Fields): Hex {
  const isEmpty =
    parentHash === "0x" || parentHash === "" || (parentHash === null && Number(number) <= 1);
  return hashOf(widenZero(isEmpty ? "0x0" : parentHash, hashBytes), "parentHash");
}

export function bloomOf({ logsBloom }: Fields): Hex | null {
  if (isAbsent(logsBloom)) return null;
  return hexOf(widenZero(logsBloom, bloomBytes), "logsBloom", bloomBytes);
}

/** Some nodes write the eight bytes as a number, and some chains have more than eight. */
export function nonceOf({ nonce }: Fields): unknown {
  if (isAbsent(nonce)) return null;
  return String(nonce).length < 18 ? padded(nonce, "nonce", 8) : nonce;
}

export const withdrawalColumns = [
  ...placeColumns,
  ...names("withdrawal_index validator_index address amount"),
];

const weiPerGwei = 1_000_000_000n;

export function stageWithdrawals(out: CopyWriter, place: Place, block: Fields): void {
  for (const item of listOf(block.withdrawals ?? [], "withdrawals")) {
    const withdrawal = fieldsOf(item, "withdrawal");
    startRow(out, place);
    out.int8(int8(withdrawal.index, "withdrawal.index"));
    out.int8(int8(withdrawal.validatorIndex, "withdrawal.validatorIndex"));
    writeHex(out, withdrawal.address, "withdrawal.address", addressBytes);
    out.numeric(BigInt(quantity(withdrawal.amount, "withdrawal.amount")) * weiPerGwei);
  }
}

export const uncleColumns = [
  ...placeColumns,
  ...names(`uncle_index uncle_number uncle_time gas_used hash parent_hash miner gas_limit
    difficulty extra_data`),
];

export function stageUncle(out: CopyWriter, place: Place, index: number, uncle: Fields): void {
  startRow(out, place);
  out.int4(index);
  out.int8(int8(uncle.number, "uncle.number"));
  out.timestamptz(isAbsent(uncle.timestamp) ? null : timestamp(uncle.timestamp, "uncle.timestamp"));
  out.int8(optionalInt8(uncle.gasUsed, "uncle.gasUsed"));
  writeHex(out, uncle.hash, "uncle.hash", hashBytes);
  writeOptionalHex(out, uncle.parentHash, "uncle.parentHash", hashBytes);
  writeHex(out, uncle.miner, "uncle.miner", addressBytes);
  out.numeric(optionalQuantity(uncle.gasLimit, "uncle.gasLimit"));
  out.numeric(optionalQuantity(uncle.difficulty, "uncle.difficulty"));
  writeOptionalHex(out, uncle.extraData, "uncle.extraData");
}
