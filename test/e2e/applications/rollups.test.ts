import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { otherToken, token, transfer, transferAbi } from "../../support/scripted-chain.ts";
import { mineTransfers, range, tokenTransfers } from "../../support/transfers.ts";

const volume =
  "select count(*), sum(value) as volume from evm_decoded.coin_transfer where block_time >= $1 and block_time < $2;";
const addRollup = (indexer, columns = {}) =>
  indexer.insert("evm.rollups", {
    name: "hourly",
    subscriptions: ["coin"],
    bucket: "1 hour",
    query: volume,
    ...columns,
  });
const bucketsOf = (indexer) =>
  indexer.rows(
    "select extract(epoch from bucket) as start, count, volume from evm_decoded.hourly order by 1",
  );

/** From the node's logs. */
function expectedBuckets(chain, address) {
  const buckets = new Map();
  for (const log of chain.logs({ address })) {
    const start = Math.floor(chain.timeOf(Number(log.blockNumber)) / 3600) * 3600;
    const { count = 0, volume = 0 } = buckets.get(start) ?? {};
    buckets.set(start, { start, count: count + 1, volume: volume + Number(log.data) });
  }
  return [...buckets.values()];
}

test("each bucket equals its query through history, a reorg, members and edits", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(50, 1500, 50));
  chain.mineAt(1501, transfer(9, { token: otherToken }));
  chain.mineAt(2000, transfer(1));
  const join = (address) =>
    indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address });
  await join(token);
  await indexer.subscribe("coin", { abi: transferAbi, watchlist: "coins", from_block: 700 });
  await addRollup(indexer);
  await indexer.startAndWait();
  async function expectBucketsOf(...addresses) {
    await indexer.reaches("coin", chain.head);
    await sql`call evm.wait('coin')`;
    expect(await bucketsOf(indexer)).toEqual(expectedBuckets(chain, addresses));
  }
  await sql`select evm.backfill('coin', 0, 699)`;
  await expectBucketsOf(token);

  // The last bucket loses its only row.
  chain.reorg(1999);
  chain.mineEmpty(2);
  await expectBucketsOf(token);

  const versions = () =>
    indexer.rows("select bucket, xmin::text from evm_decoded.hourly order by 1");
  const before = await versions();
  await join(otherToken);
  await expectBucketsOf(token, otherToken);
  const recomputed = (await versions()).filter(({ xmin }, i) => xmin !== before[i].xmin);
  expect(recomputed).toHaveLength(1);

  await sql`delete from evm.watchlist_addresses where address = ${token}`;
  await expectBucketsOf(otherToken);
  await sql`update evm.subscriptions set watchlist = null, address = ${[token]}`;
  await expectBucketsOf(token);
  await expect(sql`delete from evm.subscriptions`).rejects.toThrow("is read by rollup hourly");
});

test("pruned buckets keep their values, and a view's rows roll up by month", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(50, 1500, 50), 200_000);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("raw", { address: [token] });
  await addRollup(indexer);
  await addRollup(indexer, {
    name: "monthly",
    subscriptions: ["raw"],
    bucket: "1 month",
    query: "select count(*) from evm_decoded.raw where block_time >= $1 and block_time < $2 -- all",
  });
  await indexer.runUntilIdle();
  expect(
    await indexer.rows(
      "select (bucket at time zone 'UTC')::date as month, count from evm_decoded.monthly order by 1",
    ),
  ).toEqual([
    { month: "2023-11-01", count: 30 },
    { month: "2023-12-01", count: 1 },
  ]);

  await sql`select evm.prune(${chain.chainId}, 777)`;
  await sql`update evm.rollups set query = query || ' and true' where name = 'hourly'`;
  await indexer.runUntilIdle();
  expect(await bucketsOf(indexer)).toEqual(expectedBuckets(chain, token));
  await expect(sql`update evm.rollups set bucket = '1 day' where name = 'hourly'`).rejects.toThrow(
    "would lose them",
  );
  await sql`delete from evm.rollups`;
  await expect(indexer.count("evm_decoded.hourly")).rejects.toThrow("does not exist");
});

test("a bad query fails the INSERT, and one that raises later stops alone", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 50, 500);
  await indexer.subscribe("coin", tokenTransfers);
  for (const [change, message] of [
    [
      { query: "select nope from evm_decoded.coin_transfer where block_time >= $1" },
      '"nope" does not exist',
    ],
    [{ query: "select 1" }, "has no $1"],
    [{ query: "select $1 as bucket" }, "is not valid"],
    [{ bucket: "1 month 1 day" }, "the bucket of rollup hourly"],
    [{ name: "coin_transfer" }, "which is taken"],
    [{ subscriptions: ["coim"] }, "'coim' does not exist"],
  ]) {
    await expect(addRollup(indexer, change)).rejects.toThrow(message);
  }

  await addRollup(indexer);
  await addRollup(indexer, {
    name: "ratio",
    query: volume.replace("sum(value)", "1 / (sum(value) - 500)"),
  });
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toMatch(/rollup ratio is failing: bucket .* division by zero/);
  expect(await bucketsOf(indexer)).toEqual(expectedBuckets(chain, token));
  expect(await indexer.count("evm_decoded.ratio")).toBe(1);

  indexer.start();
  await sql`update evm.rollups set query = replace(query, '500', '501')`;
  await eventually(() =>
    indexer.rows("select distinct state, problem from evm.rollup_status"),
  ).toEqual([{ state: "idle", problem: null }]);
  expect(await indexer.count("evm_decoded.ratio")).toBe(2);
});
