import type { Hex } from "viem";
import { toHex } from "../rpc/protocol/quantities.ts";
import { fieldsOf } from "../stage/fields.ts";
import { gethEntries } from "../stage/geth-traces.ts";
import { parityEntries, replayEntries } from "../stage/parity-traces.ts";
import type { TraceReply } from "../stage/trace-entries.ts";
import type { Block } from "./job.ts";
import type { Dialect } from "./plan.ts";

/** One way to the traces or the state diffs of a block. */
export type Tracer = Readonly<{
  method: string;
  dialect: Dialect;
  /** What its first parameter names. A transaction takes a call of its own. */
  subject: "number" | "hash" | "transaction";
  options: readonly unknown[];
  read: (result: unknown) => TraceReply;
  hasRewards?: boolean;
  /** Whether it costs too much to be used for every block, only so that they keep their dialect. */
  isDear?: boolean;
}>;

export function paramsOf(tracer: Tracer, block: Block, transaction?: Hex): unknown[] {
  const subjects = { number: toHex(block.number), hash: block.hash, transaction };
  return [subjects[tracer.subject], ...tracer.options];
}

function gethTracers(config: object): [Tracer, Tracer, Tracer] {
  // geth's own limit of five seconds a transaction fails heavy ones inside a successful reply.
  const shared = { dialect: "geth", options: [{ ...config, timeout: "120s" }] } as const;
  const readOne = (result: unknown) => gethEntries([{ result }]);
  return [
    { ...shared, method: "debug_traceBlockByHash", subject: "hash", read: gethEntries },
    { ...shared, method: "debug_traceBlockByNumber", subject: "number", read: gethEntries },
    {
      ...shared,
      method: "debug_traceTransaction",
      subject: "transaction",
      read: readOne,
      isDear: true,
    },
  ];
}

function replays(field: "trace" | "stateDiff"): [Tracer, Tracer] {
  const shared = { dialect: "parity", options: [[field]], isDear: true } as const;
  const read = (result: unknown) => replayEntries(result, field);
  const readOne = (result: unknown) => read([fieldsOf(result, "the replay")]);
  return [
    { ...shared, method: "trace_replayBlockTransactions", subject: "number", read },
    { ...shared, method: "trace_replayTransaction", subject: "transaction", read: readOne },
  ];
}

function wholeBlocksFirst(...tracers: Tracer[]): readonly Tracer[] {
  const cost = ({ subject }: Tracer) => Number(subject === "transaction");
  return tracers.sort((a, b) => cost(a) - cost(b));
}

const parity = { dialect: "parity", options: [], read: parityEntries } as const;

/** In order of preference. */
export const callTracers = wholeBlocksFirst(
  // By number, because asked by hash a provider has answered with the reward alone.
  { ...parity, method: "trace_block", subject: "number", hasRewards: true },
  ...gethTracers({ tracer: "callTracer" }),
  replays("trace")[0],
  { ...parity, method: "trace_transaction", subject: "transaction", isDear: true },
);

/** For Arbitrum. A provider's trace_block may lack what ArbOS pays, which callTracer lists. */
export const nitroTracers = wholeBlocksFirst(
  ...callTracers.filter(({ dialect }) => dialect === "geth"),
  ...callTracers.filter(({ dialect }) => dialect !== "geth"),
);

/** For Arbitrum's blocks from before Nitro. */
export const classicTracers: readonly Tracer[] = [
  { ...parity, method: "arbtrace_block", subject: "number" },
  ...nitroTracers,
];

/** In order of preference. On reth and anvil, stateDiff leaves out what prestateTracer shows. */
export const diffTracers = wholeBlocksFirst(
  ...gethTracers({ tracer: "prestateTracer", tracerConfig: { diffMode: true } }),
  ...replays("stateDiff"),
);
