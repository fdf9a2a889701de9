import type { Hex } from "viem";
import { gethFrames } from "../stage/geth-traces.ts";
import { parityFrames, rewardFrame } from "../stage/parity-traces.ts";
import { stagePart } from "../stage/staging.ts";
import { gethChanges, parityChanges, stageChanges, stageDeletions } from "../stage/state-diffs.ts";
import { type Frame, stageFrames } from "../stage/traces.ts";
import { addDelegations } from "./delegations.ts";
import type { Block, Job } from "./job.ts";
import type { Dialect } from "./plan.ts";
import { callTracers, classicTracers, diffTracers, nitroTracers } from "./tracers.ts";
import { type Findings, type Reading, tryTracers } from "./try-tracers.ts";

/** `kept` is the dialect in which these blocks already have rows. */
export async function readTraces(
  job: Job,
  blocks: readonly Block[],
  kept?: Dialect,
): Promise<void> {
  const nitro = job.settings.nitro_block ?? null;
  if (nitro === null) return readWith(job, blocks, { tracers: callTracers, kept });

  const classic = blocks.filter(({ number }) => number < nitro);
  const advice =
    `blocks below ${nitro} can be traced only by an endpoint that serves arbtrace_block, ` +
    "and even that has no trace of some transactions";
  await readWith(job, classic, { tracers: classicTracers, kept, advice });
  const later = blocks.filter(({ number }) => number >= nitro);
  await readWith(job, later, { tracers: nitroTracers, kept });
}

function readWith(
  job: Job,
  blocks: readonly Block[],
  way: Pick<Reading, "tracers" | "kept" | "advice">,
): Promise<void> {
  return tryTracers(job, blocks, {
    ...way,
    need: "traces",
    // SQL tells by the receipts whether a transaction without a trace ever ran.
    allowsGaps: job.settings.receipts_optional,
    prepare: (block, findings) => () => {
      stageFrames(job.staging.traces, block, framesOf(block, findings));
      stagePart(job.staging, block.number, "traces", [], findings.dialect);
    },
  });
}

function* framesOf(block: Block, findings: Findings): Generator<Frame> {
  const flatten = findings.dialect === "parity" ? parityFrames : gethFrames;
  for (const { result, ...transaction } of inOrder(block, findings)) {
    yield* flatten(result, transaction);
  }
  yield* findings.rewards.map(rewardFrame);
}

export function readStateDiffs(job: Job, blocks: readonly Block[]): Promise<void> {
  return tryTracers(job, blocks, {
    need: "state_diffs",
    tracers: diffTracers,
    async prepare(block, findings) {
      const { dialect } = findings;
      const changesOf = dialect === "parity" ? parityChanges : gethChanges;
      const diffs = inOrder(block, findings).map((entry) => ({
        ...entry,
        changes: [...changesOf(entry.result)],
      }));
      await addDelegations(job, block, dialect, diffs);

      return () => {
        for (const diff of diffs) {
          stageChanges(job.staging.state_diffs, block, diff, diff.changes);
          if (dialect === "geth") stageDeletions(job.staging.deletions, block, diff, diff.result);
        }
        stagePart(job.staging, block.number, "state_diffs", [], dialect);
      };
    },
  });
}

function inOrder(block: Block, { entries }: Findings) {
  return [...entries]
    .sort(([one], [other]) => one - other)
    .map(([index, { hash, result }]) => ({
      index,
      hash: (block.transactions[index] ?? hash) as Hex,
      result,
    }));
}
