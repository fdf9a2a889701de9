import type { Hex } from "viem";
import { toHex } from "../rpc/protocol/quantities.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { ChainClient, Failure, FailureKind } from "../rpc/protocol/types.ts";
import { BadReplyError, FieldError } from "../stage/bad-reply-error.ts";
import type { Fields } from "../stage/fields.ts";
import { noteNamedHash } from "../stage/place.ts";
import { type Entry, placeEntries } from "../stage/trace-entries.ts";
import { type Answer, ask, type Block, callFor, failedAt, type Job, stageOnce } from "./job.ts";
import type { Dialect } from "./plan.ts";
import { paramsOf, type Tracer } from "./tracers.ts";

/** What the tracers of one dialect have given for a block, by position in its body. */
export type Findings = {
  readonly dialect: Dialect;
  readonly entries: Map<number, Entry>;
  rewards: readonly Fields[];
  endpoint: string;
};

export type Reading = Readonly<{
  need: "traces" | "state_diffs";
  /** In order of preference. */
  tracers: readonly Tracer[];
  /** The dialect in which the blocks already have rows. */
  kept?: Dialect;
  /** Whether a block may be staged without the transactions that no tracer gives. */
  allowsGaps?: boolean;
  /** What to add to the error if no tracer gives a block. */
  advice?: string;
  /** Returns the function that stages the block. */
  prepare: (block: Block, findings: Findings) => (() => void) | Promise<() => void>;
}>;

/** A block that is being read. */
type Draft = {
  readonly block: Block;
  readonly findings: Map<Dialect, Findings>;
  /** In order. The first is the one to report. */
  readonly faults: { tracer: Tracer; error: RpcError | BadReplyError }[];
  refusal?: string;
};

/** Failures that may be the moment's, and not the block's. */
const passing = new Set<FailureKind>(["transient", "not_yet_available", "rate_limited", "auth"]);

/** A tracer that failed so many blocks in a row, which others then gave, goes last for a while. */
const mostMisses = 8;
const restMilliseconds = 600_000;
const missesOf = new WeakMap<ChainClient, Map<Tracer, { count: number; at: number }>>();

/** Reads each block with the first tracer that gives all of it, or with several of one dialect. */
export async function tryTracers(
  job: Job,
  blocks: readonly Block[],
  reading: Reading,
): Promise<void> {
  const misses = missesOf.get(job.client) ?? new Map<Tracer, { count: number; at: number }>();
  missesOf.set(job.client, misses);
  const rank = (tracer: Tracer) => {
    const { count = 0, at = 0 } = misses.get(tracer) ?? {};
    if (tracer.dialect === reading.kept && !tracer.isDear) return -1;
    return Number(count >= mostMisses && Date.now() - at < restMilliseconds);
  };
  const tracers = [...reading.tracers].sort((a, b) => rank(a) - rank(b));
  const drafts = blocks.map((block): Draft => ({ block, findings: new Map(), faults: [] }));
  await follow(job, { ...reading, tracers }, tracers, drafts);

  for (const { faults, findings } of drafts) {
    if (faults.length === 0 && findings.size > 0) misses.delete(tracers[0] as Tracer);
    for (const tracer of new Set(faults.map((fault) => fault.tracer))) {
      misses.set(tracer, { count: (misses.get(tracer)?.count ?? 0) + 1, at: Date.now() });
    }
  }
}

async function follow(
  job: Job,
  reading: Reading,
  [tracer, ...later]: readonly Tracer[],
  drafts: readonly Draft[],
): Promise<void> {
  if (drafts.length === 0) return;
  if (tracer === undefined) {
    for (const draft of drafts) await giveUp(job, reading, draft);
    return;
  }
  const unread = () =>
    drafts.filter(({ block }) => !job.ledger.done[reading.need].has(block.number));

  if (tracer.subject === "transaction") {
    await Promise.all(drafts.map((draft) => askOneByOne(job, reading, tracer, draft)));
  } else {
    await askForBlocks(job, reading, tracer, drafts);
    // One bad reply may be chance, or one endpoint's fault.
    const once = unread().filter(
      ({ faults }) => faults.length === 1 && faults[0]?.tracer === tracer,
    );
    const blamed = (draft: Draft) =>
      draft.faults.flatMap(({ error }) => (error instanceof BadReplyError ? error.endpoint : []));
    const distrust = [...(job.options.distrust ?? []), ...once.flatMap(blamed)];
    const again = once.filter((draft) => blamed(draft).length > 0);
    await askForBlocks({ ...job, options: { ...job.options, distrust } }, reading, tracer, again);
  }

  const failed = unread().filter(({ faults }) => faults.length > 0);
  const unserved = unread().filter(({ faults }) => faults.length === 0);
  const keeping = failed.find(({ faults }) => faults[0]?.tracer.dialect === reading.kept);
  const isFirstFault = keeping?.faults[0]?.tracer === tracer;
  const next = isFirstFault ? await keepingDialect(job, reading, later, keeping) : later;
  // One block goes ahead, so that a node which can give none of them is not asked for all.
  await follow(job, reading, next, failed.slice(0, 1));
  await follow(job, reading, next, failed.slice(1));
  await follow(job, reading, later, unserved);
}

/** Another dialect has the block's stored rows replaced, so it is the last resort. */
async function keepingDialect(
  job: Job,
  reading: Reading,
  tracers: readonly Tracer[],
  draft: Draft,
) {
  const own = tracers.filter(({ dialect }) => dialect === reading.kept);
  const others = tracers.filter(({ dialect }) => dialect !== reading.kept);
  const isLasting = job.settings.is_last_resort && !(await isOutage(job, reading, draft));
  return isLasting ? [...own, ...others] : own;
}

/** Whether the block failed in a way that may pass, and other blocks fail too. */
async function isOutage(job: Job, { tracers, kept }: Reading, { block, faults }: Draft) {
  const error = faults[0]?.error;
  const tracer = tracers.find(({ dialect, subject }) => dialect === kept && subject === "number");
  if (!(error instanceof RpcError && passing.has(error.failure.kind)) || !tracer) return false;
  for (const other of [toHex(block.number - 1), "latest"]) {
    const outcomes = await ask(job, [other], () =>
      callFor(block.number, tracer.method, other, ...tracer.options),
    );
    if (outcomes.some(([, outcome]) => outcome.ok)) return false;
  }
  return true;
}

async function askForBlocks(job: Job, reading: Reading, tracer: Tracer, drafts: readonly Draft[]) {
  if (!job.client.supports(tracer.method)) return;
  const asked: Draft[] = [];
  for (const draft of drafts) {
    // Genesis cannot be traced, and a block with no transactions has at most rewards.
    const { number, transactions } = draft.block;
    if (number > 0 && (transactions.length > 0 || tracer.hasRewards)) asked.push(draft);
    else await stage(job, reading, draft.block, newFindings(tracer));
  }

  const outcomes = await ask(job, asked, ({ block }) => ({
    ...callFor(block.number, tracer.method, ...paramsOf(tracer, block)),
    // A tracer that is guessed to be missing would cost the block its dialect.
    hasWorked: tracer.dialect === reading.kept && !job.settings.is_last_resort,
  }));
  const servesOthers = outcomes.some(([, outcome]) => outcome.ok);
  for (const [draft, outcome] of outcomes) {
    if (!outcome.ok) {
      noteFailure(job, reading, tracer, draft, outcome.failure, servesOthers);
      continue;
    }
    await noteBadReply(job, reading, tracer, draft, outcome.endpoint, () => {
      const { hashes, mayLack } = bodyOf(draft.block);
      const { entries, rewards } = readReply(tracer, draft.block, outcome);
      const placed = placeEntries(hashes, entries, mayLack);
      return stageIfWhole(
        job,
        reading,
        draft,
        add(draft, tracer, outcome, placed, rewards),
        placed,
      );
    });
  }
}

/** Asks for the transactions that the replies in this dialect have not given. */
async function askOneByOne(job: Job, reading: Reading, tracer: Tracer, draft: Draft) {
  const { block } = draft;
  const { hashes, mayLack } = bodyOf(block);
  if (!job.client.supports(tracer.method)) return;
  if (block.number === 0 || hashes.length === 0) {
    return stage(job, reading, block, newFindings(tracer));
  }
  const wanted = [...hashes.entries()]
    .filter(([position]) => !draft.findings.get(tracer.dialect)?.entries.has(position))
    // A hash that is listed twice does not say which run of it is meant.
    .filter(([, hash]) => hashes.indexOf(hash) === hashes.lastIndexOf(hash));

  const answers: [number, Answer][] = [];
  // The first goes alone, to find out whether the others are worth their price.
  for (const batch of [wanted.slice(0, 1), wanted.slice(1)]) {
    const outcomes = await ask(job, batch, ([position, hash]) => ({
      ...callFor(block.number, tracer.method, ...paramsOf(tracer, block, hash)),
      nullable: mayLack(position),
    }));
    for (const [[position], outcome] of outcomes) {
      if (outcome.ok) {
        if (outcome.result !== null) answers.push([position, outcome]);
        continue;
      }
      const isLacking = outcome.failure.kind === "method_unsupported";
      if (mayLack(position) && !isLacking) continue;
      noteFailure(job, reading, tracer, draft, outcome.failure, false);
      if (isLacking || !reading.allowsGaps) return;
    }
  }

  const endpoint = answers.at(-1)?.[1].endpoint ?? "";
  await noteBadReply(job, reading, tracer, draft, endpoint, () => {
    const placed = new Map<number, Entry>();
    for (const [position, answer] of answers) {
      // A system transaction may be answered with an empty list.
      if (mayLack(position) && Array.isArray(answer.result) && answer.result.length === 0) continue;
      const { entries } = readReply(tracer, block, answer);
      const own = entries.find(({ hash }) => hash === null || hash === hashes[position]);
      if (own) placed.set(position, own);
    }
    return stageIfWhole(job, reading, draft, add(draft, tracer, { endpoint }, placed), placed);
  });
}

function bodyOf({ transactions, systemTransactions }: Block) {
  return { hashes: transactions, mayLack: (position: number) => systemTransactions.has(position) };
}

class OtherBranchError extends FieldError {}

function readReply(tracer: Tracer, block: Block, { result }: Answer) {
  const reply = tracer.read(result);
  const named = new Set<Hex>();
  for (const item of reply.items ?? []) noteNamedHash(item, "trace", block, named);
  const other = [...named].find((hash) => hash !== block.hash);
  if (other) throw new OtherBranchError(`trace.blockHash is ${other}, not ${block.hash}`);
  return reply;
}

function newFindings({ dialect }: Tracer): Findings {
  return { dialect, entries: new Map(), rewards: [], endpoint: "" };
}

function add(
  draft: Draft,
  tracer: Tracer,
  { endpoint }: Readonly<{ endpoint: string }>,
  placed: ReadonlyMap<number, Entry>,
  rewards?: readonly Fields[],
): Findings {
  const findings = draft.findings.get(tracer.dialect) ?? newFindings(tracer);
  draft.findings.set(tracer.dialect, findings);
  const { length } = draft.block.transactions;
  const hasResult = ([, entry]: [number, Entry]) => entry.result !== undefined;
  // What the body does not list is believed only of a reply that gives all that it does list.
  const isWhole = firstGap(draft.block, new Map([...placed].filter(hasResult))) === undefined;
  for (const [position, entry] of [...placed].filter(hasResult)) {
    if (position < length || isWhole) findings.entries.set(position, entry);
  }
  return Object.assign(findings, {
    endpoint,
    rewards: rewards?.length ? rewards : findings.rewards,
  });
}

function firstGap(block: Block, entries: ReadonlyMap<number, Entry>): number | undefined {
  const { hashes, mayLack } = bodyOf(block);
  return [...hashes.keys()].find((position) => !entries.has(position) && !mayLack(position));
}

async function stageIfWhole(
  job: Job,
  reading: Reading,
  draft: Draft,
  findings: Findings,
  latest: ReadonlyMap<number, Entry>,
): Promise<void> {
  const gap = firstGap(draft.block, findings.entries);
  if (gap !== undefined) {
    const error = latest.get(gap)?.error;
    throw new FieldError(
      error
        ? `the tracer failed on transaction ${gap}: ${error.slice(0, 200)}`
        : `the trace of transaction ${gap} is missing`,
    );
  }
  // If they turn out to be malformed, the next tracer starts afresh.
  draft.findings.delete(findings.dialect);
  await stage(job, reading, draft.block, findings);
  draft.findings.set(findings.dialect, findings);
}

async function stage(job: Job, reading: Reading, block: Block, findings: Findings): Promise<void> {
  const source = { block: block.number, need: reading.need, endpoint: findings.endpoint };
  stageOnce(job, source, await reading.prepare(block, findings));
}

/** Throws unless it is time to try other tracers. */
function noteFailure(
  job: Job,
  reading: Reading,
  tracer: Tracer,
  draft: Draft,
  failure: Failure,
  servesOthers: boolean,
): void {
  const { kind } = failure;
  if (kind === "method_unsupported") {
    draft.refusal = failure.message;
    return;
  }
  const error = failedAt(draft.block.number, failure);
  const isLimited = kind === "rate_limited" && (reading.kept || !job.settings.is_retry);
  if (isLimited || kind === "no_endpoint") throw error;
  const mayPass = passing.has(kind) && !(kind === "transient" && servesOthers);
  noteFault(job, reading, draft, { tracer, error }, mayPass);
}

async function noteBadReply(
  job: Job,
  reading: Reading,
  tracer: Tracer,
  draft: Draft,
  endpoint: string,
  use: () => Promise<void>,
): Promise<void> {
  try {
    await use();
  } catch (thrown) {
    const { number } = draft.block;
    const error =
      thrown instanceof FieldError ? new BadReplyError(endpoint, number, thrown.message) : thrown;
    if (!(error instanceof BadReplyError)) throw error;
    noteFault(job, reading, draft, { tracer, error }, thrown instanceof OtherBranchError);
  }
}

function noteFault(
  job: Job,
  reading: Reading,
  draft: Draft,
  fault: Draft["faults"][number],
  mayPass: boolean,
): void {
  // The job is first tried again as it is, which also spares stored rows a poorer answer.
  const waits = (mayPass || reading.kept) && !job.settings.is_retry;
  if (waits && draft.faults.length === 0) throw fault.error;
  draft.faults.push(fault);
}

async function giveUp(job: Job, reading: Reading, draft: Draft): Promise<void> {
  const [fullest] = [...draft.findings.values()].sort((a, b) => b.entries.size - a.entries.size);
  if (fullest && reading.allowsGaps) return stage(job, reading, draft.block, fullest);
  const error = draft.faults[0]?.error;
  if (error && reading.advice) error.message += `; ${reading.advice}`;
  if (error) throw error;

  const methods = reading.tracers.map((tracer) => tracer.method).join(", ");
  const refusal = draft.refusal ? ` The last refusal was: ${draft.refusal}` : "";
  throw new RpcError({
    kind: "method_unsupported",
    message: `${reading.need} need an endpoint that serves one of ${methods}, and none does.${refusal}`,
  });
}
