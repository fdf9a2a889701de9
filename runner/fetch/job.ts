import type { Hex } from "viem";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type {
  Call,
  CallOptions,
  ChainClient,
  Failure,
  FailureKind,
  Outcome,
} from "../rpc/protocol/types.ts";
import { blaming } from "../stage/bad-reply-error.ts";
import type { Place } from "../stage/place.ts";
import { atomically, type Staging } from "../stage/staging.ts";
import type { ReceiptsCheck, Verifier } from "../verify/verifier.ts";
import type { Evidence } from "./headers.ts";
import type { Dialect, FetchSettings, Part, Step } from "./plan.ts";

/** `logs` stands for proof that no log of a block is missing. */
export type Need = Part | "logs";

export type Want = Readonly<{
  block: number;
  needs: ReadonlySet<Need>;
  dialect?: Dialect | null;
  /** Whether its logs were too many for one reply. */
  isHuge?: boolean;
  /** For `logs`: whether a bloom admits a log that is looked for. Absent if one was found. */
  admits?: (bloom: Hex) => boolean;
  /** For `logs`: what the logs that were found say of their block, if that spares its header. */
  named?: Evidence;
}>;

/** What is kept of a block's reply, for reading its other parts. */
export type Block = Place &
  Evidence &
  Readonly<{
    uncles: readonly Hex[];
    /** Known from the body on. */
    transactions: readonly Hex[];
    /** The positions of those that nobody sent, such as a state sync. They need not be traced. */
    systemTransactions: ReadonlySet<number>;
    /** Those of EIP-7702, by position. */
    authorizations: ReadonlyMap<number, Readonly<{ from: unknown; list: readonly unknown[] }>>;
    checkReceipts?: ReceiptsCheck;
    /** Takes back the rows of the header, so that those of the body can replace them. */
    unstageHeader: () => void;
  }>;

/** What a job has read so far. */
export type Ledger = {
  bytes: number;
  readonly endpoints: Set<string>;
  /** The endpoints whose word was taken for the logs of some block. */
  readonly trusted: Set<string>;
  /** How many answers of eth_getLogs have been given a number. */
  answers: number;
  readonly blocks: Map<number, Block>;
  readonly skipped: Set<number>;
  readonly done: Readonly<Record<Need, Set<number>>>;
};

export type Job = Readonly<{
  client: ChainClient;
  chainId: bigint;
  settings: FetchSettings;
  steps: readonly Step[];
  options: CallOptions;
  knownHeaders: ReadonlyMap<number, Evidence>;
  verifier?: Verifier;
  staging: Staging;
  ledger: Ledger;
  onReply?: (bytes: number) => void;
  /** Hears of each reply that is work, and so pays for spot checks. */
  earn?: (endpoint: string) => void;
}>;

export type Answer = Extract<Outcome, { ok: true }>;

export function headerAt(job: Job, block: number): Block | Evidence | undefined {
  return job.ledger.blocks.get(block) ?? job.knownHeaders.get(block);
}

export function callFor(block: number, method: string, ...params: unknown[]): Call {
  return { method, params, block: BigInt(block) };
}

export function countReply(job: Job, reply: Readonly<{ endpoint: string; bytes: number }>): void {
  job.ledger.bytes += reply.bytes;
  job.ledger.endpoints.add(reply.endpoint);
  job.onReply?.(reply.bytes);
  job.earn?.(reply.endpoint);
}

/** Makes one call for each item, all in one batch, and pairs each item with its outcome. */
export async function ask<Item>(
  job: Job,
  items: readonly Item[],
  toCall: (item: Item) => Call,
  createReader?: CallOptions["createReader"],
): Promise<[Item, Outcome][]> {
  if (items.length === 0) return [];
  // A verifier hashes the fields as the node gave them.
  const options = job.verifier ? job.options : { ...job.options, createReader };
  const outcomes = await job.client.call(items.map(toCall), options);
  job.options.signal.throwIfAborted();
  return items.map((item, index) => {
    const outcome = outcomes[index] as Outcome;
    if (outcome.ok) countReply(job, outcome);
    return [item, outcome];
  });
}

export async function askOne(job: Job, call: Call): Promise<Outcome> {
  const [[, outcome]] = (await ask(job, [call], () => call)) as [[Call, Outcome]];
  return outcome;
}

export function failedAt(block: number, failure: Failure): RpcError {
  return new RpcError({ ...failure, message: `${failure.message} (block ${block})` });
}

const outages = new Set<FailureKind>(["rate_limited", "auth", "no_endpoint"]);

/** Whether no other method would fare better. */
export function isOutage({ kind }: Failure): boolean {
  return outages.has(kind);
}

export function answerOf(block: number, outcome: Outcome): Answer {
  if (outcome.ok) return outcome;
  throw failedAt(block, outcome.failure);
}

/** Stages one part of a block, wholly or not at all, and notes that it is done. */
export function stageOnce(
  job: Job,
  source: Readonly<{ block: number; need: Need; endpoint: string }>,
  stage: () => void,
): void {
  blaming(source.endpoint, source.block, () => atomically(job.staging, stage));
  job.ledger.done[source.need].add(source.block);
}
