import { FieldError } from "./bad-reply-error.ts";
import { extraOf, type Fields, fieldsOf, listOf, names } from "./fields.ts";
import { namedHash, type TraceReply } from "./trace-entries.ts";
import { type Frame, kindOf, messageOf, type Owner } from "./traces.ts";

const knownFields = new Set(
  names("type from to value gas gasUsed input output error revertReason calls time txHash"),
);

/** The EVM stops at 1,024, and the frame that it refuses is reported too. */
const deepestFrame = 1025;
const timedOut = "execution timeout";

/** Reads a block's results from any of geth's tracers. Moonbeam gives them without a wrapper. */
export function gethEntries(reply: unknown): TraceReply {
  const entries = listOf(reply, "traces").map((item) => {
    const entry = fieldsOf(item ?? {}, "traces");
    const hash = namedHash(entry.txHash ?? entry.transactionHash, "trace.txHash");
    const isBare = entry.result === undefined && (entry.type ?? entry.pre) !== undefined;
    const result = isBare ? entry : (entry.result ?? undefined);
    // A tracer that ran out of time may say so where the transaction's own error belongs.
    const isCutShort = (result as Fields | undefined)?.error === timedOut;
    const error = isCutShort ? timedOut : isBare ? null : messageOf(entry.error);
    return error === null ? { hash, result } : { hash, error };
  });
  return { entries };
}

/** Flattens callTracer's tree of one transaction, depth first. */
export function* gethFrames(root: unknown, transaction: Owner): Generator<Frame> {
  const stack = [{ frame: fieldsOf(root, "trace"), traceAddress: [] as number[] }];
  for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
    const { frame, traceAddress } = next;
    if (traceAddress.length > deepestFrame) {
      throw new FieldError("trace.calls are nested deeper than the EVM allows");
    }
    const calls = listOf(frame.calls ?? [], "trace.calls");
    const { type, callType, extra } = kindOf(frame.type);
    yield {
      transaction,
      traceAddress,
      subtraces: calls.length,
      type,
      callType,
      rewardType: null,
      from: frame.from,
      to: frame.to,
      value: frame.value,
      gas: frame.gas,
      gasUsed: frame.gasUsed,
      input: frame.input,
      output: frame.output,
      error: frame.error,
      revertReason: frame.revertReason,
      extra: extraOf(frame, knownFields, extra),
    };
    for (let child = calls.length - 1; child >= 0; child--) {
      const call = fieldsOf(calls[child], "trace.calls");
      stack.push({ frame: call, traceAddress: [...traceAddress, child] });
    }
  }
}
