import { setMaxListeners } from "node:events";
import { setTimeout } from "node:timers/promises";

/** Doubles with each attempt up to the ceiling, with jitter, so that runners do not act in step. */
export function backoff(attempt: number, first: number, ceiling: number): number {
  return Math.min(first * 2 ** (attempt - 1), ceiling) * (0.5 + Math.random() / 2);
}

export async function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  if (milliseconds > 0) await setTimeout(Math.ceil(milliseconds), undefined, { signal });
}

/** Stops waiting when aborted, and leaves the work to go on for others who share it. */
export function abortable<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** A controller that also aborts with any parent. Abort it when done, to let go of them. */
export function childController(...parents: readonly AbortSignal[]): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal, ...parents);
  for (const parent of parents) {
    const abort = () => controller.abort(parent.reason);
    parent.addEventListener("abort", abort, { once: true });
    controller.signal.addEventListener("abort", () => parent.removeEventListener("abort", abort));
  }
  const aborted = parents.find((parent) => parent.aborted);
  if (aborted) controller.abort(aborted.reason);
  return controller;
}
