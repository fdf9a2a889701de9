// The JSON that a node gives for each part of a template, with holes for its place in the chain.

import { Buffer } from "node:buffer";
import { type Hex, keccak256 } from "viem";
import { memoize } from "../shared.ts";
import { chainId, quantity } from "./identity.ts";
import { hole, stencils } from "./stencil.ts";
import type { Log, Template, Transaction } from "./templates.ts";

const bloomBits = memoize((entry: string): number[] => {
  const digest = Buffer.from(keccak256(entry as Hex, "bytes"));
  return [0, 2, 4].map((offset) => digest.readUInt16BE(offset) & 2047);
});

function bloomOf(logs: readonly Log[]): string {
  const bloom = Buffer.alloc(256);
  for (const bit of logs.flatMap((log) => [log.address, ...log.topics].flatMap(bloomBits))) {
    const byte = 255 - (bit >> 3);
    bloom[byte] = bloom.readUInt8(byte) | (1 << (bit & 7));
  }
  return `0x${bloom.toString("hex")}`;
}

const place = (index: number) => ({
  blockHash: hole.blockHash,
  blockNumber: hole.number,
  transactionIndex: quantity(index),
});

const log = ({ address, topics, data, logIndex, transactionIndex }: Log) => ({
  address,
  topics,
  data,
  ...place(transactionIndex),
  blockTimestamp: hole.time,
  transactionHash: hole.transactionHash(transactionIndex),
  logIndex: quantity(logIndex),
  removed: false,
});

const transaction = ({ body, index }: Transaction) => ({
  ...body,
  ...place(index),
  hash: hole.transactionHash(index),
  chainId: body.chainId && quantity(chainId),
});

const receipt = ({ receipt, logs, index }: Transaction) => ({
  ...receipt,
  ...place(index),
  transactionHash: hole.transactionHash(index),
  logs: logs.map(log),
  logsBloom: bloomOf(logs),
});

const header = (template: Template) => ({
  ...template.header,
  number: hole.number,
  timestamp: hole.time,
  hash: hole.blockHash,
  parentHash: hole.parentHash,
  logsBloom: bloomOf(template.logs),
});

const traced = (field: "trace" | "stateDiff") => (template: Template) =>
  template.transactions.map((each) => ({
    txHash: hole.transactionHash(each.index),
    result: each[field],
  }));

export const shapes = {
  log: stencils(log),
  portalLog: stencils(({ address, topics, data, logIndex, transactionIndex }: Log) => ({
    logIndex,
    transactionIndex,
    transactionHash: hole.transactionHash(transactionIndex),
    address,
    data,
    topics,
  })),
  transaction: stencils(transaction),
  receipt: stencils(receipt),
  trace: stencils((each: Transaction) => each.trace),
  newHead: stencils((template: Template) => ({
    ...header(template),
    uncles: undefined,
    withdrawals: undefined,
  })),
  header: stencils((template: Template) => ({
    ...header(template),
    transactions: template.transactions.map(({ index }) => hole.transactionHash(index)),
  })),
  block: stencils((template: Template) => ({
    ...header(template),
    transactions: template.transactions.map(transaction),
  })),
  receipts: stencils((template: Template) => template.transactions.map(receipt)),
  traces: stencils(traced("trace")),
  stateDiffs: stencils(traced("stateDiff")),
};
