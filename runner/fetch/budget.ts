import type { Ledger } from "./job.ts";

const runBytes = 24_000_000;
const runMilliseconds = 5000;

/** What one phase of a run may still use. */
export type Budget = Readonly<{ bytesLeft: () => number; isSpent: () => boolean }>;

/**
 * Starts a run, and returns a function that gives each of its phases a budget: what is left, but
 * at least a third. A phase that got nothing would waste all that the one before it has read.
 */
export function startBudget(ledger: Ledger): () => Budget {
  const runEnd = { bytes: ledger.bytes + runBytes, time: performance.now() + runMilliseconds };
  return () => {
    const bytes = Math.max(runEnd.bytes, ledger.bytes + runBytes / 3);
    const time = Math.max(runEnd.time, performance.now() + runMilliseconds / 3);
    return {
      bytesLeft: () => bytes - ledger.bytes,
      isSpent: () => ledger.bytes >= bytes || performance.now() >= time,
    };
  };
}
