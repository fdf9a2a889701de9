import type { Hex } from "viem";
import { FieldError } from "./bad-reply-error.ts";
import { extraOf, type Fields, fieldsOf, int4, isAbsent, listOf, names, textOf } from "./fields.ts";
import { isSame, namedHash, type TraceReply } from "./trace-entries.ts";
import { type Frame, kindOf, messageOf, type Owner } from "./traces.ts";

const knownFields = new Set(
  names(`type action result error revertReason subtraces traceAddress transactionHash
    transactionPosition blockHash blockNumber`),
);
const knownActionFields = new Set(
  names(`callType creationMethod rewardType from address to refundAddress author value balance gas
    input init`),
);

/** Groups a list of frames by transaction. */
export function parityEntries(reply: unknown): TraceReply {
  const items = listOf(reply, "traces").map((item) => fieldsOf(item, "traces"));
  const groups = new Map<string, { hash: Hex | null; position?: number; result: Fields[] }>();
  const rewards = new Map<string, Fields>();
  let roots = 0;
  for (const trace of items) {
    if (String(trace.type).toLowerCase() === "reward") {
      // Two uncles of one miner can earn the same, but a block has one reward of its own.
      const isOwn = fieldsOf(trace.action, "trace.action").rewardType === "block";
      rewards.set(isOwn ? JSON.stringify(trace.action) : `${rewards.size}`, trace);
      continue;
    }
    if (listOf(trace.traceAddress, "trace.traceAddress").length === 0) roots++;
    const hash = namedHash(trace.transactionHash, "trace.transactionHash");
    const given = trace.transactionPosition;
    const position = hash || isAbsent(given) ? undefined : int4(given, "trace.transactionPosition");
    const key = hash ?? (position === undefined ? `root ${roots}` : `position ${position}`);
    const group = groups.get(key) ?? { hash, position, result: [] };
    groups.set(key, group);
    group.result.push(trace);
  }
  const entries = [...groups.values()].sort((a, b) => (a.position ?? 0) - (b.position ?? 0));
  return { entries, rewards: [...rewards.values()], items };
}

/** Reads the replays of a block's transactions, each of which holds this field. */
export function replayEntries(reply: unknown, field: "trace" | "stateDiff"): TraceReply {
  const entries = listOf(reply, "replays").map((item) => {
    const replay = fieldsOf(item ?? {}, "replays");
    const result = replay[field] ?? undefined;
    const isEmpty = Array.isArray(result) && result.length === 0;
    return {
      hash: namedHash(replay.transactionHash ?? replay.txHash, "replay.transactionHash"),
      result: isEmpty ? undefined : result,
      error: messageOf(replay.error),
    };
  });
  return { entries };
}

/** Returns one transaction's frames depth first, and each once. */
export function parityFrames(traces: unknown, transaction: Owner): Frame[] {
  const frames = listOf(traces, "traces")
    .map((item) => {
      const trace = fieldsOf(item, "traces");
      const path = listOf(trace.traceAddress, "trace.traceAddress");
      const traceAddress = path.map((step) => int4(step, "trace.traceAddress"));
      return toFrame(trace, transaction, traceAddress);
    })
    .sort(depthFirst)
    .filter((frame, at, all) => {
      const previous = all[at - 1];
      if (previous === undefined || depthFirst(previous, frame) !== 0) return true;
      if (isSame(previous, frame)) return false;
      throw misshapen(frame, "is given twice, and differently");
    });
  expectWholeTree(frames);
  return frames;
}

export function rewardFrame(trace: Fields): Frame {
  return toFrame(trace, null, []);
}

function toFrame(trace: Fields, transaction: Owner | null, traceAddress: number[]): Frame {
  const action = fieldsOf(trace.action, "trace.action");
  const result = fieldsOf(trace.result ?? {}, "trace.result");
  const { type, callType, extra } = kindOf(spellingOf(trace, action));
  const isReward = type === "reward";
  return {
    transaction,
    traceAddress,
    subtraces: isReward ? 0 : int4(trace.subtraces, "trace.subtraces"),
    type,
    callType,
    rewardType: isReward ? textOf(action.rewardType, "trace.rewardType").toLowerCase() : null,
    from: action.from ?? action.address,
    to: type === "create" ? result.address : (action.to ?? action.refundAddress ?? action.author),
    value: action.value ?? action.balance,
    gas: action.gas,
    gasUsed: result.gasUsed,
    input: action.init ?? action.input,
    output: result.code ?? result.output,
    error: trace.error,
    revertReason: trace.revertReason,
    extra: extraOf(action, knownActionFields, extraOf(trace, knownFields, extra)),
  };
}

/** The type as geth would give it. */
function spellingOf(trace: Fields, action: Fields): unknown {
  const type = textOf(trace.type, "trace.type").toLowerCase();
  if (type === "call") return textOf(action.callType, "trace.callType");
  const isCreate2 = type === "create" && String(action.creationMethod).toLowerCase() === "create2";
  return isCreate2 ? "create2" : type;
}

function depthFirst(a: Frame, b: Frame): number {
  const shared = Math.min(a.traceAddress.length, b.traceAddress.length);
  for (let depth = 0; depth < shared; depth++) {
    const order = Number(a.traceAddress[depth]) - Number(b.traceAddress[depth]);
    if (order !== 0) return order;
  }
  return a.traceAddress.length - b.traceAddress.length;
}

/** A frame that is lost would lose the value that it moves. */
function expectWholeTree(frames: readonly Frame[]): void {
  const ancestors: { frame: Frame; children: number }[] = [];
  const closeTo = (depth: number) => {
    for (const { frame, children } of ancestors.splice(depth)) {
      if (children < frame.subtraces) throw misshapen(frame, "has fewer children than subtraces");
    }
  };

  for (const frame of frames) {
    const depth = frame.traceAddress.length;
    closeTo(depth);
    const parent = ancestors[depth - 1];
    if (parent && isParent(parent.frame, frame)) parent.children++;
    else if (depth > 0) throw misshapen(frame, "has no parent");
    ancestors.push({ frame, children: 0 });
  }
  closeTo(0);
}

function isParent(parent: Frame, child: Frame): boolean {
  return parent.traceAddress.every((step, depth) => step === child.traceAddress[depth]);
}

function misshapen({ transaction, traceAddress }: Frame, problem: string): FieldError {
  return new FieldError(
    `the trace at [${traceAddress}] of transaction ${transaction?.index} ${problem}`,
  );
}
