import type { Hex } from "viem";
import { toHex } from "../rpc/protocol/quantities.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import { FieldError } from "../stage/bad-reply-error.ts";
import {
  type Fields,
  fieldsOf,
  hashOf,
  invalid,
  isAbsent,
  isZero,
  listOf,
} from "../stage/fields.ts";
import { gethFrames, unwrap } from "../stage/geth-traces.ts";
import { parityFrames } from "../stage/parity-traces.ts";
import { noteNamedHash } from "../stage/place.ts";
import { stagePart } from "../stage/staging.ts";
import { gethChanges, parityChanges, stageChanges } from "../stage/state-diffs.ts";
import { stageFrames } from "../stage/traces.ts";
import { answerOf, ask, type Block, callFor, type Job, stageOnce } from "./job.ts";
import type { Dialect } from "./plan.ts";

type Tracer = Readonly<{ method: string; dialect: Dialect; params: (block: Block) => unknown[] }>;

type Reading = Readonly<{
  need: "traces" | "state_diffs";
  /** In order of preference. */
  tracers: readonly Tracer[];
  stage: (job: Job, block: Block, dialect: Dialect, entries: readonly Fields[]) => void;
}>;

function gethTracers(options: object): Tracer[] {
  // geth's own limit of five seconds a transaction fails heavy ones inside a successful reply.
  const config = { ...options, timeout: "120s" };
  return [
    { method: "debug_traceBlockByHash", dialect: "geth", params: ({ hash }) => [hash, config] },
    {
      method: "debug_traceBlockByNumber",
      dialect: "geth",
      params: ({ number }) => [toHex(number), config],
    },
  ];
}

const callTracers: readonly Tracer[] = [
  // By number, because asked by hash a provider has answered with the reward alone.
  { method: "trace_block", dialect: "parity", params: ({ number }) => [toHex(number)] },
  ...gethTracers({ tracer: "callTracer" }),
];

const diffTracers: readonly Tracer[] = [
  {
    method: "trace_replayBlockTransactions",
    dialect: "parity",
    params: ({ number }) => [toHex(number), ["stateDiff"]],
  },
  ...gethTracers({ tracer: "prestateTracer", tracerConfig: { diffMode: true } }),
];

export function readTraces(job: Job, blocks: readonly Block[], dialect: Dialect): Promise<void> {
  const tracers = [
    ...callTracers.filter((tracer) => tracer.dialect === dialect),
    ...callTracers.filter((tracer) => tracer.dialect !== dialect),
  ];
  return read(job, blocks, { need: "traces", tracers, stage: stageTraces });
}

export function readStateDiffs(job: Job, blocks: readonly Block[]): Promise<void> {
  return read(job, blocks, { need: "state_diffs", tracers: diffTracers, stage: stageStateDiffs });
}

/** Tries each tracer on the blocks for which those before it turned out not to exist. */
async function read(job: Job, blocks: readonly Block[], reading: Reading): Promise<void> {
  const { need, tracers, stage } = reading;
  const unread = () => blocks.filter((block) => !job.ledger.done[need].has(block.number));
  let refusal = "";

  for (const { method, dialect, params } of tracers) {
    if (!job.client.supports(method)) continue;
    const accept = (block: Block, endpoint: string, reply: unknown) =>
      stageOnce(job, { block: block.number, need, endpoint }, () => {
        const entries = listOf(reply, need).map((entry) => fieldsOf(entry, need));
        stage(job, block, dialect, entries);
      });

    // Genesis cannot be traced, and a block with no transactions has at most parity's rewards.
    const hasRewards = need === "traces" && dialect === "parity";
    for (const block of unread()) {
      const isEmpty = block.transactions.length === 0 && !hasRewards;
      if (isEmpty || block.number === 0) accept(block, "", []);
    }

    const toCall = (block: Block) => callFor(block.number, method, ...params(block));
    for (const [block, outcome] of await ask(job, unread(), toCall)) {
      if (!outcome.ok && outcome.failure.kind === "method_unsupported") {
        refusal = ` The last refusal was: ${outcome.failure.message}`;
        continue;
      }
      const { endpoint, result } = answerOf(block.number, outcome);
      accept(block, endpoint, result);
    }
  }

  if (unread().length === 0) return;
  const methods = tracers.map((tracer) => tracer.method).join(", ");
  throw new RpcError({
    kind: "method_unsupported",
    message: `${need} need an endpoint that serves one of ${methods}, and none does.${refusal}`,
  });
}

function stageTraces(job: Job, block: Block, dialect: Dialect, entries: readonly Fields[]): void {
  const named = new Set<Hex>();
  if (dialect === "parity") {
    for (const entry of entries) noteNamedHash(entry, "trace", block, named);
    stageFrames(job.staging.traces, block, parityFrames(entries));
  } else {
    stageFrames(job.staging.traces, block, gethFrames(withoutFailedStateSync(block, entries)));
  }
  stagePart(job.staging, block.number, "traces", named, dialect);
}

/** A state sync cannot be traced. Nodes leave it out, or give it an entry with no result. */
function withoutFailedStateSync(block: Block, entries: readonly Fields[]): readonly Fields[] {
  const isListed = block.endsWithStateSync && entries.length === block.transactions.length;
  const last = entries.at(-1);
  return isListed && !last?.result && !last?.type ? entries.slice(0, -1) : entries;
}

function stageStateDiffs(job: Job, block: Block, dialect: Dialect, reply: readonly Fields[]): void {
  const entries = dialect === "geth" ? withoutFailedStateSync(block, reply) : reply;
  const count = block.transactions.length;
  const lacksOnlyStateSync = block.endsWithStateSync && entries.length === count - 1;
  if (entries.length !== count && !lacksOnlyStateSync && block.number !== 0) {
    throw new FieldError(`it has state diffs of ${entries.length} transactions, not of ${count}`);
  }

  for (const [index, entry] of entries.entries()) {
    const hash = block.transactions[index] as Hex;
    const named = entry.transactionHash ?? entry.txHash;
    if (!isAbsent(named) && !isZero(named) && hashOf(named, "stateDiff.txHash") !== hash) {
      throw invalid("stateDiff.txHash", hash, named);
    }
    const changes =
      dialect === "parity" ? parityChanges(entry.stateDiff) : gethChanges(unwrap(entry, index));
    stageChanges(job.staging.state_diffs, block, { index, hash }, changes);
  }
  stagePart(job.staging, block.number, "state_diffs");
}
