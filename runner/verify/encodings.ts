import type { Hex } from "viem";
import { keccak256, toRlp } from "viem/utils";
import { toHex } from "../rpc/protocol/quantities.ts";
import { nonceOf } from "../stage/blocks.ts";
import {
  type Fields,
  fieldsOf,
  hexOf,
  isAbsent,
  listOf,
  missing,
  quantity,
} from "../stage/fields.ts";
import { successOf } from "../stage/receipts.ts";
import { typeOf } from "../stage/transactions.ts";
import { bloomBits } from "./bloom.ts";
import {
  bytes,
  type Encoder,
  eachOf,
  envelope,
  itemsOf,
  type Layout,
  scalar,
  structure,
  toMinimalHex,
} from "./rlp.ts";

// The consensus encodings, rebuilt from JSON-RPC replies.

export const depositType = 0x7e;

const frontierHeader: Layout = {
  parentHash: bytes,
  sha3Uncles: bytes,
  miner: bytes,
  stateRoot: bytes,
  transactionsRoot: bytes,
  receiptsRoot: bytes,
  logsBloom: bytes,
  difficulty: scalar,
  number: scalar,
  gasLimit: scalar,
  gasUsed: scalar,
  timestamp: scalar,
  extraData: bytes,
};

/** In the order in which forks added them. A header has all of them up to some point. */
const laterHeaderFields = Object.entries<Encoder>({
  baseFeePerGas: scalar,
  withdrawalsRoot: bytes,
  blobGasUsed: scalar,
  excessBlobGas: scalar,
  parentBeaconBlockRoot: bytes,
  requestsHash: bytes,
  blockAccessListHash: bytes,
  slotNumber: scalar,
});

export function encodeHeader(header: Fields, mayBeAura: boolean): Hex {
  const step = mayBeAura ? (header.auraStep ?? header.step) : undefined;
  const seal = isAbsent(step)
    ? [bytes(header.mixHash, "mixHash"), bytes(nonceOf(header), "nonce")]
    : [scalar(step, "auraStep"), bytes(header.auraSeal ?? header.signature, "auraSeal")];
  const count = laterHeaderFields.findLastIndex(([name]) => !isAbsent(header[name])) + 1;
  const later = Object.fromEntries(laterHeaderFields.slice(0, count));
  return toRlp([...itemsOf(frontierHeader, header), ...seal, ...itemsOf(later, header)]);
}

const recipient: Encoder = (value, field) => (isAbsent(value) ? "0x" : bytes(value, field));

/** Nodes give a typed transaction's parity as 0 or 1, or in one of the older forms of v. */
const parity: Encoder = (value, field) => {
  const v = BigInt(quantity(value, field));
  return toMinimalHex(v < 27n ? v : (v + 1n) % 2n);
};

const call: Layout = { gas: scalar, to: recipient, value: scalar, input: bytes };
const signature: Layout = { v: parity, r: scalar, s: scalar };
const accessList = eachOf(structure({ address: bytes, storageKeys: eachOf(bytes) }));
const feeMarket: Layout = {
  chainId: scalar,
  nonce: scalar,
  maxPriorityFeePerGas: scalar,
  maxFeePerGas: scalar,
  ...call,
  accessList,
};

const authorization: Encoder = (value, field) => {
  const fields = fieldsOf(value, field);
  const layout = {
    chainId: scalar,
    address: bytes,
    nonce: scalar,
    v: scalar,
    r: scalar,
    s: scalar,
  };
  return itemsOf(layout, { ...fields, v: fields.yParity ?? fields.v }, `${field}.`);
};

const transactionLayouts: Readonly<Record<number, Layout>> = {
  0: { nonce: scalar, gasPrice: scalar, ...call, v: scalar, r: scalar, s: scalar },
  1: { chainId: scalar, nonce: scalar, gasPrice: scalar, ...call, accessList, ...signature },
  2: { ...feeMarket, ...signature },
  3: { ...feeMarket, maxFeePerBlobGas: scalar, blobVersionedHashes: eachOf(bytes), ...signature },
  4: { ...feeMarket, authorizationList: eachOf(authorization), ...signature },
  [depositType]: {
    sourceHash: bytes,
    from: bytes,
    to: recipient,
    mint: (value, field) => scalar(value ?? 0, field),
    value: scalar,
    gas: scalar,
    isSystemTx: (value) => (value === true ? "0x01" : "0x"),
    input: bytes,
  },
};

/** Returns null for a type whose encoding is not known. */
export function encodeTransaction(transaction: Fields, chainId: bigint): Hex | null {
  const type = typeOf(transaction);
  const layout = transactionLayouts[type];
  if (layout === undefined) return null;
  const fields = {
    ...transaction,
    chainId: transaction.chainId ?? toHex(chainId),
    accessList: transaction.accessList ?? [],
    v: transaction.v ?? transaction.yParity,
  };
  return envelope(type, itemsOf(layout, fields, "transaction."));
}

const logList = eachOf(structure({ address: bytes, topics: eachOf(bytes), data: bytes }));

/** Before Byzantium a receipt began with a state root, and since then with its status. */
export function encodeReceipt(receipt: Fields, type: number, outcome: "root" | "status"): Hex {
  const items = [
    outcome === "root" ? bytes(receipt.root, "receipt.root") : statusOf(receipt),
    scalar(receipt.cumulativeGasUsed, "receipt.cumulativeGasUsed"),
    bytes(receipt.logsBloom ?? bloomOf(receipt), "receipt.logsBloom"),
    logList(receipt.logs, "log"),
  ];
  // Receipts showed the nonce before Canyon, but only the version brought it under the root.
  if (type === depositType && !isAbsent(receipt.depositReceiptVersion)) {
    const deposit = { depositNonce: scalar, depositReceiptVersion: scalar };
    items.push(...itemsOf(deposit, receipt, "receipt."));
  }
  return envelope(type, items);
}

function statusOf(receipt: Fields): Hex {
  const success = successOf(receipt);
  if (success === null) throw missing("receipt.status");
  return success ? "0x01" : "0x";
}

function bloomOf(receipt: Fields): Hex {
  let bloom = 0n;
  for (const item of listOf(receipt.logs, "receipt.logs")) {
    const log = fieldsOf(item, "log");
    for (const value of [log.address, ...listOf(log.topics, "log.topics")]) {
      for (const bit of bloomBits(keccak256(hexOf(value, "log")))) bloom |= 1n << BigInt(bit);
    }
  }
  return `0x${bloom.toString(16).padStart(512, "0")}`;
}

export function encodeWithdrawal(withdrawal: unknown): Hex {
  const layout = { index: scalar, validatorIndex: scalar, address: bytes, amount: scalar };
  return toRlp(structure(layout)(withdrawal, "withdrawal"));
}
