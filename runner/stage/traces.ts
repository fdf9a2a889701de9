import type { Hex } from "viem";
import type { CopyWriter } from "./copy-writer.ts";
import {
  addressBytes,
  hashBytes,
  isAbsent,
  missing,
  names,
  optionalQuantity,
  textOf,
  writeOptionalHex,
} from "./fields.ts";
import { type Place, placeColumns, startRow } from "./place.ts";

export const traceColumns = [
  ...placeColumns,
  ...names(`tx_index trace_index subtraces reverted tx_hash trace_address type call_type
    reward_type from_address to_address value gas gas_used input output error revert_reason extra`),
];

/** The transaction that rows belong to. `index` is its position in the body. */
export type Owner = Readonly<{ index: number; hash: Hex }>;

/** A frame of either dialect. The fields of unknown type are as the node gave them. */
export type Frame = Readonly<{
  transaction: Owner | null;
  traceAddress: readonly number[];
  subtraces: number;
  type: string;
  callType: string | null;
  rewardType: string | null;
  from: unknown;
  to: unknown;
  value: unknown;
  gas: unknown;
  gasUsed: unknown;
  input: unknown;
  output: unknown;
  error: unknown;
  revertReason: unknown;
  extra: Record<string, unknown> | null;
}>;

const callTypes = new Set(["call", "staticcall", "delegatecall", "callcode"]);

/** Reads a type as either dialect spells it. One that is unknown, like STOP, is kept as it is. */
export function kindOf(spelling: unknown): Pick<Frame, "type" | "callType" | "extra"> {
  const type = textOf(spelling, "trace.type").toLowerCase();
  if (callTypes.has(type)) return { type: "call", callType: type, extra: null };
  if (type === "create2") {
    const extra = Object.assign(Object.create(null), { creationMethod: type });
    return { type: "create", callType: null, extra };
  }
  return { type: type === "suicide" ? "selfdestruct" : type, callType: null, extra: null };
}

/** Takes a block's frames in depth-first order. */
export function stageFrames(out: CopyWriter, place: Place, frames: Iterable<Frame>): void {
  let index = 0;
  for (const frame of frames) stageFrame(out, place, index++, frame);
}

function stageFrame(out: CopyWriter, place: Place, index: number, frame: Frame): void {
  const error = messageOf(frame.error);
  // Early geth gave a self-destruct nothing but its type, so its value is unknown and not zero.
  const isBare = frame.type === "selfdestruct" && isAbsent(frame.from);
  const value = optionalQuantity(frame.value, "trace.value") ?? (isBare ? null : 0);
  const runsCode = frame.type === "call" || frame.type === "create";
  if (runsCode && error === null && value !== 0) {
    if (isAbsent(frame.from)) throw missing("trace.from");
    if (isAbsent(frame.to) && frame.type === "call") throw missing("trace.to");
  }

  startRow(out, place);
  out.int8(frame.transaction?.index ?? null);
  out.int4(index);
  out.int4(frame.subtraces);
  out.bool(error !== null);
  writeOptionalHex(out, frame.transaction?.hash, "trace.txHash", hashBytes);
  out.int4Array(frame.traceAddress);
  out.text(frame.type);
  out.text(frame.callType);
  out.text(frame.rewardType);
  writeOptionalHex(out, frame.from, "trace.from", addressBytes);
  writeOptionalHex(out, frame.to, "trace.to", addressBytes);
  out.numeric(value);
  out.numeric(optionalQuantity(frame.gas, "trace.gas"));
  out.numeric(optionalQuantity(frame.gasUsed, "trace.gasUsed"));
  writeOptionalHex(out, bytesOf(frame.input, runsCode), "trace.input");
  writeOptionalHex(out, bytesOf(frame.output, runsCode && error === null), "trace.output");
  out.text(error);
  out.text(messageOf(frame.revertReason));
  out.jsonb(frame.extra);
}

/** The dialects differ in where they write 0x and where nothing, so the kind of frame decides. */
function bytesOf(value: unknown, isExpected: boolean): unknown {
  if (!isAbsent(value)) return value;
  return isExpected ? "0x" : null;
}

export function messageOf(value: unknown): string | null {
  if (value === undefined || value === null || value === "") return null;
  return typeof value === "string" ? value : JSON.stringify(value);
}
