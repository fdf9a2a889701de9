import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import { otherToken, token } from "../../support/scripted-chain.ts";
import { mineTransfers } from "../../support/transfers.ts";

test("pruned buckets outlast edits of their subscription, until it wants their blocks again", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 50, 500, 1500);
  chain.mineEmpty(100);
  for (const address of [token, otherToken])
    await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address });
  await indexer.subscribe("coin", { watchlist: "coins" });
  await indexer.insert("evm.rollups", {
    name: "hourly",
    subscriptions: ["coin"],
    bucket: "1 hour",
    query:
      "select 1 * count(*) as n from evm_decoded.coin where block_time >= $1 and block_time < $2",
  });
  async function expectCounts(...counts) {
    await indexer.runUntilIdle();
    const rows = await indexer.rows("select n from evm_decoded.hourly order by bucket");
    expect.soft(rows.map(({ n }) => n)).toEqual(counts);
    expect
      .soft(await indexer.rows("select problem from evm.rollup_status"))
      .toEqual([{ problem: null }]);
  }
  await expectCounts(1, 1, 1);

  await sql`select evm.prune(${chain.chainId}, 1000)`;
  await sql`delete from evm.watchlist_addresses where address = ${otherToken}`;
  await sql`update evm.subscriptions set hex = true`;
  await expectCounts(1, 1, 1);

  await sql`update evm.subscriptions set from_block = 1000`;
  await sql`update evm.rollups set query = replace(query, '1 *', '2 *')`;
  await expectCounts(1, 1, 2);

  await sql`update evm.subscriptions set from_block = 0`;
  await expectCounts(2, 2, 2);
  await sql`update evm.subscriptions set from_block = 1000`;
  await expectCounts(2);
});
