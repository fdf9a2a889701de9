import { isBehindPooler } from "../database/watchdog.ts";
import type { Chain, Runner } from "./runner.ts";

/** Sends the statements that SQL names, which build indexes and cannot run in a transaction. */
export async function workIndexes({ sql, pools, log }: Runner, chain: Chain): Promise<void> {
  const builder = pools.openDirect({ max: 1 });
  try {
    // A pooler would pass the settings on to other clients.
    if (!(await isBehindPooler(builder))) {
      await builder`
        select pg_catalog.set_config(name, '0', false) from pg_catalog.pg_settings
        where name in ('statement_timeout', 'lock_timeout', 'transaction_timeout')
      `;
    }
    for (;;) {
      const [{ step }] = await sql<[{ step: string | null }]>`
        select evm_private.next_index_step(${chain.id}) as step
      `;
      if (step === null) return;
      if (step === "") continue;
      log("info", "building an index", { chain: chain.id, statement: step });
      await builder.unsafe(step).signal(chain.signal);
    }
  } finally {
    // It lets a build that was cut short be cancelled at the server.
    await builder.end({ timeout: 2 });
    await pools.close(builder);
  }
}
