import type { Budget } from "./budget.ts";
import type { Block, Job, Need, Want } from "./job.ts";
import type { Dialect } from "./plan.ts";
import { proveLogs } from "./prove-logs.ts";
import { readBlocks, readUncles } from "./read-blocks.ts";
import { readReceipts } from "./read-receipts.ts";
import { readStateDiffs, readTraces } from "./read-traces.ts";

/** Reply sizes on mainnet. They only size the first windows, and give the parts' proportions. */
const typicalBytes: Readonly<Record<Need, number>> = {
  header: 12_000,
  body: 150_000,
  receipts: 350_000,
  logs: 350_000,
  traces: 700_000,
  state_diffs: 700_000,
  uncles: 0,
};

const mostWindows = 8;
const windowBytes = 1_500_000;
const bytesInFlight = mostWindows * windowBytes;
const firstWindowBlocks = 25;
const mostWindowBlocks = 200;
/** Windows that take longer are waiting for a rate limit, and larger ones would run late. */
const briskMilliseconds = 1000;

/**
 * Reads blocks, given in ascending order, several windows at a time until the budget is spent.
 * Returns the first block that it left unread, if any, which is never the first one given.
 */
export async function readInWindows(
  job: Job,
  wants: Iterator<Want>,
  budget: Budget,
): Promise<number | undefined> {
  const running = new Set<Promise<void>>();
  let next = wants.next();
  let windowBlocks = firstWindowBlocks;
  let weightInFlight = 0;
  let bytesPerWeight = 1;
  let hasStarted = false;

  const hasRoom = () => {
    if (running.size === 0) return !hasStarted || !budget.isSpent();
    const room = Math.min(bytesInFlight, budget.bytesLeft()) - weightInFlight * bytesPerWeight;
    return running.size < mostWindows && room > 0 && !budget.isSpent();
  };

  const start = async (window: readonly Want[], weight: number) => {
    const startedAt = performance.now();
    let bytes = 0;
    weightInFlight += weight;
    await readWindow({ ...job, onReply: (size) => (bytes += size) }, window);
    weightInFlight -= weight;
    // Believe a rise at once and a fall slowly, since a few empty blocks say little of the next.
    if (bytes > 0) bytesPerWeight = Math.max(bytes / weight, bytesPerWeight / 2);
    const isBrisk = performance.now() - startedAt < briskMilliseconds;
    if (isBrisk) windowBlocks = Math.min(Math.ceil(1.5 * windowBlocks), mostWindowBlocks);
  };

  for (;;) {
    while (!next.done && hasRoom()) {
      const window: Want[] = [];
      let weight = 0;
      while (!next.done && window.length < windowBlocks && weight * bytesPerWeight < windowBytes) {
        window.push(next.value);
        weight += weightOf(next.value);
        next = wants.next();
      }
      const reading: Promise<void> = start(window, weight).then(() => void running.delete(reading));
      running.add(reading);
      hasStarted = true;
    }
    if (running.size === 0) return next.done ? undefined : next.value.block;
    await Promise.race(running);
  }
}

function needsBody({ needs }: Want): boolean {
  return [...needs].some((need) => need !== "header" && need !== "logs");
}

function weightOf(want: Want): number {
  if (want.isHuge) return bytesInFlight;
  let weight = needsBody(want) && !want.needs.has("body") ? typicalBytes.body : 0;
  for (const need of want.needs) weight += typicalBytes[need];
  return weight;
}

async function readWindow(job: Job, wants: readonly Want[]): Promise<void> {
  const { blocks, done } = job.ledger;
  const lacks = (want: Want, need: Need) => want.needs.has(need) && !done[need].has(want.block);

  const unproven = await proveLogs(
    job,
    wants.filter((want) => lacks(want, "logs")),
  );
  const needsReceipts = (want: Want) => lacks(want, "receipts") || unproven.has(want.block);
  await readBlocks(
    job,
    wants
      .map((want) => ({ ...want, withBody: needsBody(want) || needsReceipts(want) }))
      .filter((want) => want.withBody || want.needs.has("header")),
  );

  // A skipped height has no block, and so no other part.
  const blocksWhere = (test: (want: Want) => boolean): Block[] =>
    wants.filter(test).flatMap((want) => blocks.get(want.block) ?? []);
  const toTrace = (dialect?: Dialect) =>
    blocksWhere((want) => lacks(want, "traces") && (want.dialect ?? undefined) === dialect);
  const lacking = (need: Need) => blocksWhere((want) => lacks(want, need));
  await Promise.all([
    readReceipts(job, blocksWhere(needsReceipts)),
    readTraces(job, toTrace()),
    readTraces(job, toTrace("parity"), "parity"),
    readTraces(job, toTrace("geth"), "geth"),
    readStateDiffs(job, lacking("state_diffs")),
    readUncles(job, lacking("uncles")),
  ]);
}
