import { expect } from "vitest";
import { test } from "../support/indexer.ts";

// Compiling these plans would take seconds, and a view cannot switch JIT off.
test("the status views stay below the cost at which JIT starts", async ({ indexer, sql }) => {
  async function expectCheap() {
    for (const view of ["status", "handler_status", "gaps", "backfills"]) {
      const [[[{ Plan }]]] = await sql.unsafe(`explain (format json) table evm.${view}`).values();
      expect.soft(Plan["Total Cost"], view).toBeLessThan(100_000);
    }
  }
  await indexer.addChain(1);
  await expectCheap();

  await sql`
    insert into evm.subscriptions (name, chain_id, from_block)
    select 's' || n, 1, 0 from generate_series(1, 1000) as n
  `;
  await sql`
    select evm_private.enqueue_range(1, int8range(n, n + 1), array['s' || n], 0)
    from generate_series(1, 200) as n
  `;
  await expectCheap();

  // Autovacuum gets to the tables that change often, and never to the small ones.
  await sql`analyze evm_private.progress, evm_private.chain_state, evm_jobs.job`;
  await expectCheap();
  await sql`analyze evm.subscriptions, evm_private.matchers`;
  await expectCheap();
});
