import { FieldError } from "./bad-reply-error.ts";
import { extraOf, type Fields, fieldsOf, int4, isAbsent, listOf, names, textOf } from "./fields.ts";
import { type Frame, kindOf } from "./traces.ts";

const knownFields = new Set(
  names(`type action result error revertReason subtraces traceAddress transactionHash
    transactionPosition blockHash blockNumber`),
);
const knownActionFields = new Set(
  names(`callType creationMethod rewardType from address to refundAddress author value balance gas
    input init`),
);

/** Returns trace_block's frames depth first, with the rewards last. */
export function parityFrames(traces: readonly Fields[]): Frame[] {
  const frames: Frame[] = [];
  const rewards: Frame[] = [];
  let txIndex = -1;
  for (const trace of traces) {
    if (String(trace.type).toLowerCase() === "reward") {
      rewards.push(toFrame(trace, null, []));
      continue;
    }
    const path = listOf(trace.traceAddress, "trace.traceAddress").map((step) =>
      int4(step, "trace.traceAddress"),
    );
    if (!isAbsent(trace.transactionPosition)) {
      txIndex = int4(trace.transactionPosition, "trace.transactionPosition");
    } else if (path.length === 0) {
      txIndex++;
    }
    frames.push(toFrame(trace, txIndex, path));
  }
  frames.sort(depthFirst);
  refuseRepeats(frames);
  return frames.concat(rewards);
}

function toFrame(trace: Fields, txIndex: number | null, traceAddress: number[]): Frame {
  const action = fieldsOf(trace.action, "trace.action");
  const result = fieldsOf(trace.result ?? {}, "trace.result");
  const { type, callType, extra } = kindOf(spellingOf(trace, action));
  const isReward = type === "reward";
  return {
    txIndex,
    txHash: isReward ? null : trace.transactionHash,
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
  if (a.txIndex !== b.txIndex) return Number(a.txIndex) - Number(b.txIndex);
  const shared = Math.min(a.traceAddress.length, b.traceAddress.length);
  for (let depth = 0; depth < shared; depth++) {
    const order = Number(a.traceAddress[depth]) - Number(b.traceAddress[depth]);
    if (order !== 0) return order;
  }
  return a.traceAddress.length - b.traceAddress.length;
}

/** A repeated frame would get a trace_index of its own, and so move its value twice. */
function refuseRepeats(frames: readonly Frame[]): void {
  let previous: Frame | undefined;
  for (const frame of frames) {
    if (previous !== undefined && depthFirst(previous, frame) === 0) {
      throw new FieldError(
        `trace.traceAddress [${frame.traceAddress}] is repeated in transaction ${frame.txIndex}`,
      );
    }
    previous = frame;
  }
}
