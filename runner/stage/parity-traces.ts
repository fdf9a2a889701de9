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
  expectWholeTrees(frames);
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

/** A frame that is lost or repeated would lose or repeat the value that it moves. */
function expectWholeTrees(frames: readonly Frame[]): void {
  const ancestors: { frame: Frame; children: number }[] = [];
  const closeTo = (depth: number) => {
    for (const { frame, children } of ancestors.splice(depth)) {
      if (children < frame.subtraces) throw misshapen(frame, "has fewer children than subtraces");
    }
  };

  let previous: Frame | undefined;
  for (const frame of frames) {
    if (previous && depthFirst(previous, frame) === 0) throw misshapen(frame, "is repeated");
    previous = frame;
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
  const isAbove = parent.traceAddress.every((step, depth) => step === child.traceAddress[depth]);
  return isAbove && parent.txIndex === child.txIndex;
}

function misshapen({ txIndex, traceAddress }: Frame, problem: string): FieldError {
  return new FieldError(`the trace at [${traceAddress}] of transaction ${txIndex} ${problem}`);
}
