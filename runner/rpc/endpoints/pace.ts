import { abortable, sleep } from "../transport/waiting.ts";

/** Reserves this many milliseconds of an endpoint's time, and says how soon they begin. */
export type Reserve = (milliseconds: number) => Promise<number>;

/** Waits until a request of so many calls fits under max_requests_per_second. */
export type Pace = (
  calls: number,
  perSecond: number,
  options: Readonly<{ urgent: boolean; signal: AbortSignal }>,
) => Promise<void>;

const databaseTimeout = 2000;

/** A batch is a burst, so it may hold a tenth of a second's calls. */
export function pacedBatchSize(perSecond: number): number {
  return Math.max(1, Math.floor(perSecond / 10));
}

export function createPace(reserve: Reserve): Pace {
  let historyTurn: Promise<unknown> = Promise.resolve();
  let freeAt = 0;

  async function waitForSlot(milliseconds: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    // Without the database, this runner at least keeps to the rate by itself.
    const reserved = abortable(reserve(milliseconds), AbortSignal.timeout(databaseTimeout));
    const wait = await abortable(
      reserved.catch(() => Math.max(0, freeAt - Date.now())),
      signal,
    );
    freeAt = Date.now() + wait + milliseconds;
    await sleep(wait, signal);
  }

  return (calls, perSecond, { urgent, signal }) => {
    // Slowed so that no second holds too many, even one that begins and ends with a batch.
    const milliseconds = (1020 * calls) / (perSecond - pacedBatchSize(perSecond) + 1);
    if (urgent) return waitForSlot(milliseconds, signal);

    // History reserves one slot at a time, so that the next is always free for the head.
    const turn = historyTurn.then(() => waitForSlot(milliseconds, signal));
    historyTurn = turn.catch(() => {});
    return abortable(turn, signal);
  };
}
