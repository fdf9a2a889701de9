import { FieldError } from "./bad-reply-error.ts";
import { extraOf, type Fields, fieldsOf, listOf, names } from "./fields.ts";
import { type Frame, kindOf, messageOf } from "./traces.ts";

const knownFields = new Set(
  names("type from to value gas gasUsed input output error revertReason calls time txHash"),
);

/** The EVM stops at 1,024, and the frame that it refuses is reported too. */
const deepestFrame = 1025;

/** A tracer's result for one transaction, which Moonbeam gives without its wrapper. */
export function unwrap(entry: Fields, position: number): Fields {
  if (entry.result === undefined && (entry.type !== undefined || entry.pre !== undefined)) {
    return entry;
  }
  const error = messageOf(entry.error);
  if (error === null) return fieldsOf(entry.result, `the trace of transaction ${position}`);
  throw new FieldError(`the tracer failed on transaction ${position}: ${error.slice(0, 200)}`);
}

/** Flattens callTracer's trees, one for each transaction, depth first. */
export function* gethFrames(entries: readonly Fields[]): Generator<Frame> {
  for (const [txIndex, entry] of entries.entries()) {
    const stack = [{ frame: unwrap(entry, txIndex), traceAddress: [] as number[] }];
    for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
      const { frame, traceAddress } = next;
      if (traceAddress.length > deepestFrame) {
        throw new FieldError("trace.calls are nested deeper than the EVM allows");
      }
      const calls = listOf(frame.calls ?? [], "trace.calls");
      const { type, callType, extra } = kindOf(frame.type);
      yield {
        txIndex,
        txHash: entry.txHash,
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
}
