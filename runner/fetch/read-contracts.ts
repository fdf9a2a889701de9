import type { Hex } from "viem";
import { toHex } from "../rpc/protocol/quantities.ts";
import type { Outcome } from "../rpc/protocol/types.ts";
import { BadReplyError, blaming } from "../stage/bad-reply-error.ts";
import { fieldsOf, hashOf, hexOf } from "../stage/fields.ts";
import { atomically, stagePart } from "../stage/staging.ts";
import type { Budget } from "./budget.ts";
import { answerOf, ask, askOne, callFor, failedAt, headerAt, isOutage, type Job } from "./job.ts";
import { batchingOf, batchParams, multicall, readBatch } from "./multicall.ts";
import type { ContractCall, Step } from "./plan.ts";
import { readBlocks } from "./read-blocks.ts";

type ReadsStep = Extract<Step, { kind: "reads" }>;

/** One call at one block. `pin` names that block to the node. */
type Read = {
  readonly call: ContractCall;
  readonly block: number;
  readonly pin: unknown;
  output?: Hex;
  reverted?: boolean;
};

const callsPerBatch = 200;
const blocksPerWindow = 100;
const windowsAtOnce = 4;

/** Takes steps in ascending order, and returns the last block up to which all are done. */
export async function readContracts(
  job: Job,
  steps: readonly ReadsStep[],
  through: number,
  budget: Budget,
): Promise<number> {
  const due = steps.filter((step) => step.from <= through);
  let next = 0;
  const work = async () => {
    while (next < due.length && (next === 0 || !budget.isSpent())) {
      const window = due.slice(next, next + blocksPerWindow);
      next += window.length;
      await readWindow(job, window);
    }
  };
  await Promise.all(Array.from({ length: windowsAtOnce }, work));
  const unread = due[next];
  return unread ? unread.from - 1 : through;
}

async function readWindow(job: Job, steps: readonly ReadsStep[]): Promise<void> {
  const needsHeader = ({ from, time, is_final, hash }: ReadsStep) =>
    (time === null || !(is_final || hash)) && !headerAt(job, from);
  await readBlocks(
    job,
    steps.filter(needsHeader).map(({ from }) => ({ block: from, withBody: false })),
  );

  const blocks = steps
    .filter(({ from }) => !job.ledger.skipped.has(from))
    .map(({ from: block, time, is_final, hash, calls }) => {
      const header = headerAt(job, block);
      const blockHash = is_final ? undefined : (hash ?? header?.hash);
      // A block that may still be replaced is named by its hash, so no other fork can answer.
      const pin = blockHash ? { blockHash } : toHex(block);
      const reads = calls.map((call): Read => ({ call, block, pin }));
      return { block, blockHash, time: time ?? header?.timestamp ?? null, reads };
    });

  const batched = await askInBatches(
    job,
    blocks.map(({ reads }) => reads),
  );
  await askAlone(
    job,
    blocks.flatMap(({ reads }) => reads.filter(({ output }) => !output)),
  );
  const { agrees } = batchingOf(job.client);
  for (const [read, output] of batched)
    agrees.set(keyOf(read), !read.reverted && read.output === output);

  atomically(job.staging, () => {
    const out = job.staging.reads;
    for (const { block, blockHash, time, reads } of blocks) {
      stagePart(job.staging, block, "reads", blockHash ? [blockHash] : []);
      for (const {
        call: [address, input],
        output,
        reverted = false,
      } of reads) {
        out.row();
        out.int8(job.chainId);
        out.int8(block);
        out.timestamptz(time);
        for (const bytes of [address, input, output as Hex]) out.hex(bytes);
        out.bool(reverted);
      }
    }
  });
}

const keyOf = ({ call: [address, input] }: Read) => address + input.slice(2, 10);

/**
 * Fills in the outputs that a batch can give. A call that fails there is left open, since it may
 * have lacked gas. Returns the outputs that must first be held against those of a plain call.
 */
async function askInBatches(
  job: Job,
  blocks: readonly (readonly Read[])[],
): Promise<Map<Read, Hex>> {
  const batching = batchingOf(job.client);
  const { agrees } = batching;
  const batches = blocks
    .map((reads) => reads.filter((read) => read.call[2] && agrees.get(keyOf(read)) !== false))
    .filter((reads) => reads.length > 1)
    .flatMap((reads) =>
      Array.from({ length: Math.ceil(reads.length / callsPerBatch) }, (_, index) =>
        reads.slice(index * callsPerBatch, (index + 1) * callsPerBatch),
      ),
    );
  const blockOf = (batch: readonly Read[]) => (batch[0] as Read).block;
  await findMulticall(job, [...new Set(batches.map(blockOf))]);
  const possible = batches.filter((batch) => blockOf(batch) >= batching.presentFrom);

  async function send(chosen: readonly Read[][], overrides: boolean) {
    const outcomes = await ask(job, chosen, (batch) => {
      const params = batchParams(
        batch.map(({ call }) => call),
        batch[0]?.pin,
        overrides,
      );
      return callFor(blockOf(batch), "eth_call", ...params);
    });
    return outcomes.map(([batch, outcome]) => {
      if (!outcome.ok && isOutage(outcome.failure)) throw failedAt(blockOf(batch), outcome.failure);
      return outcome.ok ? readBatch(outcome.result, batch.length) : undefined;
    });
  }

  if (batching.takesOverrides === undefined && possible.length > 0) {
    const trial = [(possible[0] as Read[]).slice(0, 1)];
    if ((await send(trial, true))[0]) batching.takesOverrides = true;
    else if ((await send(trial, false))[0]) batching.takesOverrides = false;
    else return new Map();
  }

  const isExact = batching.takesOverrides === true;
  const doubted = new Map<Read, Hex>();
  for (const [index, outputs] of (await send(possible, isExact)).entries()) {
    for (const [place, read] of (possible[index] as Read[]).entries()) {
      const output = outputs?.[place];
      if (isExact || agrees.get(keyOf(read))) read.output = output;
      else if (output) doubted.set(read, output);
    }
  }
  return doubted;
}

/** Bisects these blocks, in ascending order, for the first that has Multicall3. */
async function findMulticall(job: Job, blocks: readonly number[]): Promise<void> {
  const batching = batchingOf(job.client);
  for (let turn = 0; ; turn++) {
    const open = blocks.filter(
      (block) => block > batching.absentThrough && block < batching.presentFrom,
    );
    // Most windows lie wholly on one side of its deployment.
    const block = turn === 0 ? open[0] : turn === 1 ? open.at(-1) : open[open.length >> 1];
    if (block === undefined) return;
    const outcome = await askOne(job, callFor(block, "eth_getCode", multicall, toHex(block)));
    if (!outcome.ok) return;
    if (outcome.result === "0x") batching.absentThrough = Math.max(batching.absentThrough, block);
    else batching.presentFrom = Math.min(batching.presentFrom, block);
  }
}

async function askAlone(job: Job, reads: readonly Read[]): Promise<void> {
  const send = (chosen: readonly Read[], byNumber: boolean) =>
    ask(job, chosen, ({ call: [to, data], block, pin }) =>
      callFor(block, "eth_call", { to, data }, byNumber ? toHex(block) : pin),
    );
  const refusesHash = ([{ pin }, outcome]: [Read, Outcome]) =>
    !outcome.ok && outcome.failure.kind === "bad_request" && typeof pin === "object";

  const first = await send(reads, false);
  const refused = first.filter(refusesHash).map(([read]) => read);
  for (const [read, outcome] of [
    ...first.filter((each) => !refusesHash(each)),
    ...(await send(refused, true)),
  ]) {
    read.reverted = !outcome.ok && outcome.failure.kind === "reverted";
    if (!outcome.ok && read.reverted) {
      read.output = outcome.failure.data ?? "0x";
    } else {
      const { endpoint, result } = answerOf(read.block, outcome);
      read.output = blaming(endpoint, read.block, () => hexOf(result, "result"));
    }
  }
  await confirmHashes(job, refused);
}

/** A node that takes no hash must still have that block after it has answered by number. */
async function confirmHashes(job: Job, reads: readonly Read[]): Promise<void> {
  const hashes = [
    ...new Map(reads.map(({ block, pin }) => [block, (pin as { blockHash: Hex }).blockHash])),
  ];
  const toCall = ([block]: [number, Hex]) =>
    callFor(block, "eth_getBlockByNumber", toHex(block), false);
  for (const [[block, expected], outcome] of await ask(job, hashes, toCall)) {
    const { endpoint, result } = answerOf(block, outcome);
    const hash = blaming(endpoint, block, () => hashOf(fieldsOf(result, "block").hash, "hash"));
    if (hash !== expected) throw new BadReplyError(endpoint, block, "it is on another fork");
  }
}
