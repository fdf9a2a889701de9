import type { Sql } from "../database/connect.ts";
import type { Log } from "../log.ts";
import { messageOf } from "./failures.ts";
import type { Chain } from "./runner.ts";

/** A job of this kind, followed by a handler's name, works on that handler. */
export const handlerKind = "handler ";

/** The call was taken back through no fault of the handler's, and is scheduled again. */
const rowsChanged = "EV002";

/** Steps a handler until SQL has nothing more for it. SQL also decides when to retry a failure. */
export async function workHandler(sql: Sql, chain: Chain, name: string, log: Log): Promise<void> {
  try {
    for (let more = true; more && !chain.signal.aborted; ) {
      // Without the signal, a slow function would outlive the runner and keep its locks.
      [{ more }] = await sql<[{ more: boolean }]>`
        select evm_private.step_handler(${name}, ${chain.id}) as more
      `.signal(chain.signal);
    }
  } catch (error) {
    if (chain.signal.aborted) throw error;
    const { code = null, hint } = error as { code?: string; hint?: string };
    if (code === rowsChanged) return;

    const message = [messageOf(error), hint].filter(Boolean).join(". ");
    log("warn", `handler ${name} failed`, { chain: chain.id, error: message });
    await sql`select evm_private.fail_handler(${name}, ${chain.id}, ${code}, ${message})`;
  }
}
