import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { otherToken, transfer, transferAbi } from "../../support/scripted-chain.ts";
import { mineTransfers, range, storedValues, tokenTransfers } from "../../support/transfers.ts";

test("a backfill adds a range, and cancelling it takes the range away", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(10, 90, 10));
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 80 });
  const [{ id }] = await sql`select evm.backfill('coin', 20, 39) as id`;
  const backfills = () => indexer.rows("select state, percent from evm.backfills");
  expect(await backfills()).toEqual([{ state: "backfilling", percent: 0 }]);

  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([20, 30, 80, 90]);
  expect(await backfills()).toEqual([{ state: "complete", percent: 100 }]);
  expect(await indexer.status("coin")).toMatchObject({ indexed_through: 90, percent: 100 });

  await sql`select evm.cancel_backfill(${id})`;
  expect(await storedValues(indexer)).toEqual([80, 90]);
  expect(await indexer.count("evm_decoded.coin")).toBe(2);
  expect(await backfills()).toEqual([{ state: "cancelled", percent: null }]);

  await expect(sql`select evm.backfill('coin', 9, 1)`).rejects.toThrow("ends before it starts");
  await expect(sql`select evm.backfill('nope', 1, 9)`).rejects.toThrow("'nope' does not exist");
  await expect(sql`select evm.cancel_backfill(99)`).rejects.toThrow("99 does not exist");
});

test("a period becomes the blocks within it, also when it lies ahead", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, ...range(10, 1000, 10));
  const at = (block: number, seconds = 0) => new Date((chain.timeOf(block) + seconds) * 1000);
  await indexer.subscribe("exact", {
    ...tokenTransfers,
    from_block: null,
    from_time: at(20),
    to_time: at(40),
  });
  await indexer.subscribe("inner", {
    ...tokenTransfers,
    from_block: null,
    from_time: at(20, 1),
    to_time: at(40, -1),
  });
  await indexer.subscribe("ahead", {
    ...tokenTransfers,
    from_block: null,
    from_time: at(1015),
    to_time: at(1035),
  });
  await indexer.subscribe("open", { ...tokenTransfers, from_block: 990, to_time: at(1015) });
  await indexer.runUntilIdle();

  expect(await storedValues(indexer, "exact")).toEqual([20, 30, 40]);
  expect(await storedValues(indexer, "inner")).toEqual([30]);
  expect(await storedValues(indexer, "open")).toEqual([990, 1000]);
  expect(await indexer.status("ahead")).toMatchObject({ state: "live", indexed_through: null });

  mineTransfers(chain, ...range(1010, 1050, 10));
  await indexer.runUntilIdle();
  expect(await storedValues(indexer, "ahead")).toEqual([1020, 1030]);
  expect(await storedValues(indexer, "open")).toEqual([990, 1000, 1010]);
  expect(await indexer.rows("select distinct state from evm.status")).toEqual([
    { state: "complete" },
  ]);
});

test("a large backfill of a high priority starves no small subscription", async ({
  chain,
  node: _,
  indexer,
}) => {
  chain.mineAt(5_000_000, transfer(1, { token: otherToken }));
  chain.mineEmpty(100);
  await indexer.subscribe("large", { dataset: "blocks", priority: 10 });
  indexer.start(["--concurrency", "2"]);
  await eventually(async () => (await indexer.status("large")).indexed_through).toBeGreaterThan(0);

  await indexer.subscribe("small", {
    address: [otherToken],
    abi: transferAbi,
    from_block: 4_999_990,
  });
  await indexer.reaches("small", chain.head);
  expect(await storedValues(indexer, "small")).toEqual([1]);

  const large = await indexer.status("large");
  expect(large).toMatchObject({ state: "backfilling", problem: null });
  expect(large.percent).toBeLessThan(100);
  expect(large.blocks_per_second).toBeGreaterThan(0);
  expect(large.eta).not.toBeNull();
  expect(await indexer.count("evm.ranges")).toBeLessThanOrEqual(4);
});

test("the higher priority is served first", async ({ chain, node, indexer }) => {
  chain.mineEmpty(1000);
  await indexer.subscribe("a_low", { ...tokenTransfers, from_block: 0, to_block: 50 });
  await indexer.subscribe("b_high", {
    ...tokenTransfers,
    from_block: 500,
    to_block: 550,
    priority: 1,
  });
  await indexer.start(["--until-idle", "--concurrency", "1"]).exited;

  const asked = node.calls.filter(({ method }) => method === "eth_getLogs");
  expect(asked.map(({ params }) => Number(params[0].fromBlock))).toEqual([500, 0]);
});
