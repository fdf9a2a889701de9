import type { Hex } from "viem";
import { BadReplyError, FieldError } from "./bad-reply-error.ts";
import type { CopyWriter } from "./copy-writer.ts";
import { Encoded } from "./encoded.ts";
import {
  addressBytes,
  endOfSeconds,
  type Fields,
  fieldsOf,
  hashBytes,
  hashOf,
  int8,
  integer,
  invalid,
  listOf,
  names,
  optionalQuantity,
  writeHex,
} from "./fields.ts";
import { fingerprint } from "./fingerprint.ts";
import { type LogWriter, type Origin, originBytes, originColumns } from "./log-writer.ts";
import { noteNamedHash, type Place, placeColumns, startRow } from "./place.ts";

export const logColumns = [
  ...placeColumns,
  ...originColumns,
  ...names(`block_hash log_index tx_index tx_hash address topic0 topic1 topic2 topic3 data
    log_fingerprint`),
];

export const mostTopics = 4;
/** The count of columns, `placeColumns` and `originColumns`. */
const rowStartBytes = 2 + 3 * 12 + originBytes;

/** All the logs of a block. A listing that was held against the body outranks one that was not. */
export const listings = {
  byHeader: { answer: 0, listing: 1 },
  byBody: { answer: 0, listing: 2 },
} as const satisfies Record<string, Origin>;

/** What the logs of a reply say of their block. */
export type Named = { hash: Hex; timestamp: number | null; count: number };

export type LogSource = Readonly<{
  chainId: bigint;
  endpoint: string;
  origin: Origin;
  from: number;
  to: number;
  headerAt: (block: number) => Readonly<{ hash: Hex; timestamp: number }> | undefined;
}>;

type Encoding = Readonly<{
  blockNumber: number;
  blockHash: string;
  /** Zero if the log has none. */
  time: number;
  logIndex: number;
  out: CopyWriter;
  start: number;
}>;

/** A log whose own columns are checked and encoded. It keeps the fields that place and order it. */
export class EncodedLog extends Encoded {
  readonly blockNumber: number;
  readonly blockHash: string;
  readonly blockTimestamp: number;
  readonly logIndex: number;

  constructor({ blockNumber, blockHash, time, logIndex, out, start }: Encoding) {
    super(out, start);
    this.blockNumber = blockNumber;
    this.blockHash = blockHash;
    this.blockTimestamp = time;
    this.logIndex = logIndex;
  }
}

/** Stages a reply to eth_getLogs, and returns the blocks that had any. */
export function stageLogs(
  out: LogWriter,
  source: LogSource,
  logs: readonly unknown[],
): Map<number, Named> {
  const blocks = new Map<number, Named>();
  let named: Named = { hash: "0x", timestamp: null, count: 0 };
  const chainId = source.chainId < 2n ** 53n ? Number(source.chainId) : source.chainId;
  let block = source.from;
  let time: number | null = null;
  let previous: Fields | undefined;
  out.reserve(encodedSize(logs));
  try {
    for (const item of logs) {
      const log = fieldsOf(item, "log");
      if (log.removed === true) continue;

      if (previous === undefined || !isSameBlock(log, previous)) {
        const number = integer(log.blockNumber, "log.blockNumber");
        if (number < source.from || number > source.to) {
          throw invalid("log.blockNumber", `from ${source.from} to ${source.to}`, number);
        }
        block = number;
        time = timeOf(log, source.headerAt(block));
        const hash = hashOf(log.blockHash, "log.blockHash");
        named = blocks.get(block) ?? { hash, timestamp: time, count: 0 };
        blocks.set(block, named);
      }
      previous = log;

      const rowStart = out.size;
      out.row();
      out.int8(chainId);
      out.int8(block);
      out.timestamptz(time);
      out.origin(source.origin);
      const start = out.size;
      if (item instanceof EncodedLog) item.writeTo(out);
      else writeLog(out, log, log.blockHash, log.transactionIndex, log.transactionHash);
      out.endLog(block, rowStart, start, source.origin);
      named.count++;
    }
  } catch (error) {
    if (!(error instanceof FieldError)) throw error;
    throw new BadReplyError(source.endpoint, block, error.message);
  }
  return blocks;
}

/** Frees what the logs of a page were encoded into, once they are staged. */
export function freeLogs(logs: readonly unknown[]): void {
  const sources = new Set<CopyWriter>();
  for (const log of logs) if (log instanceof EncodedLog) sources.add(log.source);
  for (const source of sources) source.free();
}

function encodedSize(logs: readonly unknown[]): number {
  let size = 0;
  for (const log of logs) {
    if (log instanceof EncodedLog) size += rowStartBytes + log.end - log.start;
  }
  return size;
}

function isSameBlock(log: Fields, other: Fields): boolean {
  return (
    log.blockNumber === other.blockNumber &&
    log.blockTimestamp === other.blockTimestamp &&
    log.blockHash === other.blockHash
  );
}

function timeOf(log: Fields, header: ReturnType<LogSource["headerAt"]>): number | null {
  if (header && header.hash === hashOf(log.blockHash, "log.blockHash")) return header.timestamp;
  const time = optionalQuantity(log.blockTimestamp, "log.blockTimestamp");
  // One that is not in seconds may be finer than the header's, so the header must be asked.
  return typeof time === "number" && time > 0 && time < endOfSeconds ? time : null;
}

/** Stages the logs of a receipt, and adds the block hashes that they name to `named`. */
export function stageReceiptLogs(
  out: LogWriter,
  place: Place,
  receipt: Fields,
  named: Set<Hex>,
  origin: Origin,
): void {
  for (const item of listOf(receipt.logs, "receipt.logs")) {
    const log = fieldsOf(item, "log");
    if (log.removed === true) continue;
    noteNamedHash(log, "log", place, named);
    const rowStart = out.size;
    startRow(out, place);
    out.origin(origin);
    const start = out.size;
    if (item instanceof EncodedLog) {
      item.writeTo(out);
    } else {
      const blockHash = log.blockHash ?? receipt.blockHash ?? place.hash;
      const txIndex = log.transactionIndex ?? receipt.transactionIndex;
      writeLog(out, log, blockHash, txIndex, log.transactionHash ?? receipt.transactionHash);
    }
    out.endLog(place.number, rowStart, start, origin);
  }
}

function writeLog(
  out: CopyWriter,
  log: Fields,
  blockHash: unknown,
  txIndex: unknown,
  txHash: unknown,
): void {
  const topics = listOf(log.topics, "log.topics");
  if (topics.length > mostTopics) {
    throw new FieldError(`log.topics has ${topics.length} topics, and a log has at most four`);
  }
  writeHex(out, blockHash, "log.blockHash", hashBytes);
  out.int8(int8(log.logIndex, "log.logIndex"));

  // The fingerprint is of these eight fields as COPY encodes them: each has a big-endian 32-bit
  // length in front, which is -1 for an absent topic. Stored keys depend on this order.
  // scan-log.ts must write the same bytes.
  const start = out.size;
  out.int8(int8(txIndex, "log.transactionIndex"));
  writeHex(out, txHash, "log.transactionHash", hashBytes);
  writeHex(out, log.address, "log.address", addressBytes);
  for (let position = 0; position < mostTopics; position++) {
    if (position < topics.length) writeHex(out, topics[position], "log.topics", hashBytes);
    else out.null();
  }
  writeHex(out, log.data, "log.data");
  out.int4(fingerprint(out.view, start, out.size));
}
