import { messageOf } from "./failures.ts";
import type { Chain, Runner } from "./runner.ts";

/** A job of this kind, followed by a handler's name, works on that handler. */
export const handlerKind = "handler ";

/** The call was taken back through no fault of the handler's, and is scheduled again. */
const rowsChanged = "EV002";

/** Steps a handler until SQL has nothing more for it. SQL also decides when to retry a failure. */
export async function workHandler(runner: Runner, chain: Chain, name: string): Promise<void> {
  const { handlerSql: sql, log } = runner;
  const { handlersSignal: signal } = chain;
  try {
    for (let more = true; more && !signal.aborted; ) {
      // Without the signal, a slow function would outlive the runner and keep its locks.
      [{ more }] = await sql<[{ more: boolean }]>`
        select evm_private.step_handler(${name}, ${chain.id}) as more
      `.signal(signal);
    }
  } catch (error) {
    if (signal.aborted) throw error;
    const { code = null, hint } = error as { code?: string; hint?: string };
    if (code === rowsChanged) return;

    const message = [messageOf(error), hint].filter(Boolean).join(". ");
    log("warn", `handler ${name} failed`, { chain: chain.id, error: message });
    await sql`select evm_private.fail_handler(${name}, ${chain.id}, ${code}, ${message})`;
  }
}

/** For a runner that is stopping: has the chain's handlers go through all that has landed. */
export async function catchUpHandlers(runner: Runner, chain: Chain): Promise<void> {
  if (chain.handlersSignal.aborted) return;
  const due = await runner.headSql<{ name: string }[]>`
    select name from evm_private.handlers_due(${chain.id}) as name
  `;
  await Promise.allSettled(due.map(({ name }) => workHandler(runner, chain, name)));
}
