import type { Call, LogFilter, PagedMethod } from "./types.ts";

/** A full node keeps the state of this many blocks. */
export const recentStateDepth = 128;

export function isTrace(method: string): boolean {
  return /^(debug|trace|arbtrace)_/.test(method);
}

export function methodOf(filter: LogFilter): PagedMethod {
  return filter.side ? "trace_filter" : "eth_getLogs";
}

export function needsState(method: string): boolean {
  return (
    isTrace(method) || /^eth_(call|get(Balance|Code|StorageAt|TransactionCount))$/.test(method)
  );
}

/** Methods that many providers leave out. A refusal of any other is more likely a passing fault. */
export function isOptional(method: string): boolean {
  return isTrace(method) || /BlockReceipts|Filter|subscribe|^txpool_/.test(method);
}

/** The reply sizes seen on one chain, from which batches are sized. */
export type ReplySizes = Readonly<{
  expect(call: Call): number;
  record(call: Call, bytes: number): void;
}>;

export function createReplySizes(): ReplySizes {
  const sizes = new Map<string, number>();
  const shape = ({ method, params }: Call) =>
    isTrace(method) || params[1] === true ? method + JSON.stringify(params[1]) : method;

  return {
    expect: (call) => sizes.get(shape(call)) ?? firstGuess(call),
    record(call, bytes) {
      // Quick to rise and slower to fall, since too large a batch costs more than too small a one.
      const before = sizes.get(shape(call)) ?? bytes;
      sizes.set(shape(call), Math.max(bytes, (before + bytes) / 2));
    },
  };
}

/** About what a mainnet block takes. */
function firstGuess({ method, params }: Call): number {
  if (isTrace(method)) return /block|filter/i.test(method) ? 2_000_000 : 50_000;
  if (method === "eth_getBlockReceipts") return 600_000;
  if (method.startsWith("eth_getBlockBy")) return params[1] === true ? 300_000 : 15_000;
  return 3000;
}
