import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import { tokenTransfers } from "../../support/transfers.ts";

/** The jobs that an outage leaves behind, without the minute that their retries would take. */
async function haltByOutage({ sql }, name: string, chainId: number) {
  await sql`
    select evm_private.enqueue_range(
      ${chainId}, blocks, array[${name}], 0, '{"kind": "outage", "message": "slow down"}')
    from (values (int8range(0, 10)), (int8range(10, 20))) as failed (blocks)
  `;
  await sql`update evm_jobs.job set retry_count = 5, start_after = now() + interval '1 hour'`;
}

test("a subscription that an outage has halted shows as blocked, and joins no other's jobs", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineEmpty(300);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 290 });
  await indexer.runUntilIdle();
  await sql`update evm.subscriptions set from_block = 0`;
  await haltByOutage(indexer, "coin", chain.chainId);
  expect.soft(await indexer.status("coin")).toMatchObject({
    state: "blocked",
    problem: "blocks 0 to 9 failed: slow down",
  });

  await indexer.subscribe("other", { from_block: 100, to_block: 150 });
  await sql`select evm_private.schedule_range(${chain.chainId})`;
  const queued = await indexer.rows("select subscriptions from evm.ranges where state = 'queued'");
  expect(queued).toEqual([{ subscriptions: ["other"] }]);
});
