/** Wakes one sleeping loop. A ring while it is awake ends its next sleep, so none is lost. */
export type Alarm = Readonly<{
  ring(): void;
  /** Resolves to whether it was rung, rather than timed out or aborted. */
  sleep(milliseconds: number, signal?: AbortSignal): Promise<boolean>;
}>;

export function createAlarm(): Alarm {
  let rung = false;
  let wake: (() => void) | undefined;

  return {
    ring() {
      rung = true;
      wake?.();
    },
    async sleep(milliseconds, signal) {
      if (!rung && !signal?.aborted) {
        const { promise, resolve } = resolvable();
        const timer = setTimeout(resolve, milliseconds);
        signal?.addEventListener("abort", resolve);
        wake = resolve;
        await promise;
        wake = undefined;
        clearTimeout(timer);
        signal?.removeEventListener("abort", resolve);
      }
      const wasRung = rung;
      rung = false;
      return wasRung;
    },
  };
}

/** Promise.withResolvers, which Node 20 lacks. */
function resolvable(): { promise: Promise<void>; resolve: () => void } {
  let resolve = () => {};
  const promise = new Promise<void>((fulfil) => {
    resolve = () => fulfil();
  });
  return { promise, resolve };
}
