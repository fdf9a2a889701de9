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

/** A controller that also aborts with its parent. Abort it when done, to let go of the parent. */
export function childController(parent: AbortSignal): AbortController {
  const controller = new AbortController();
  const abort = () => controller.abort(parent.reason);
  setMaxListeners(0, parent, controller.signal);
  if (parent.aborted) abort();
  parent.addEventListener("abort", abort, { once: true });
  controller.signal.addEventListener("abort", () => parent.removeEventListener("abort", abort));
  return controller;
}
