import { type Hex, pad, toEventSelector, toHex } from "viem";
import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { alice, transferAbi, transferLog } from "../../support/scripted-chain.ts";
import { range, storedValues } from "../../support/transfers.ts";

const createdAbi = "event PoolCreated(address indexed newPool)";
const [factory, otherFactory] = [pad("0xfac1", { size: 20 }), pad("0xfac2", { size: 20 })];
const pool = (id: number) => toHex(0x10000 + id, { size: 20 });
const created = (parent: Hex, id: number) => ({
  address: parent,
  topics: [toEventSelector(createdAbi), pad(pool(id))],
});
const used = (id: number, value: number) => transferLog(value, { token: pool(id) });
const emitting = (...logs) => ({ from: alice, to: factory, logs });

async function addFactory(indexer, name: string, columns: object) {
  await indexer.subscribe(name, { abi: createdAbi, ...columns });
  const link = {
    watchlist: "pools",
    subscription: name,
    event: "PoolCreated",
    argument: "new_pool",
  };
  await indexer.insert("evm.factories", link);
}

test("children are indexed from the block that made them, and go when it is orphaned", async ({
  chain,
  node: _,
  indexer,
}) => {
  chain.mineAt(5, emitting(used(1, 999)));
  chain.mineAt(150, emitting(used(1, 1), created(factory, 1), used(1, 2), used(9, 999)));
  chain.mineAt(400, emitting(created(otherFactory, 2), used(1, 3), used(2, 4)));
  chain.mineAt(900, emitting(used(2, 5)));
  await addFactory(indexer, "first", { address: [factory] });
  await addFactory(indexer, "second", { address: [otherFactory] });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi });
  indexer.start();
  await indexer.reaches("coin", 900);
  expect(await storedValues(indexer)).toEqual([1, 2, 3, 4, 5]);

  await indexer.reaches("coin", chain.mine(emitting(created(factory, 3), used(3, 6))));
  expect(await storedValues(indexer)).toEqual([1, 2, 3, 4, 5, 6]);

  chain.reorg(900);
  chain.mine(emitting(used(3, 999), used(2, 7)));
  await eventually(() => storedValues(indexer)).toEqual([1, 2, 3, 4, 5, 7]);
  expect(await indexer.count("evm.watchlist_addresses")).toBe(2);
});

test("a child may be a factory, to any depth", async ({ chain, node: _, indexer }) => {
  chain.mineAt(10, emitting(created(factory, 1), created(pool(1), 2)));
  chain.mineAt(300, emitting(created(pool(2), 3), created(pool(8), 9)));
  chain.mineAt(600, emitting(used(1, 1), used(2, 2), used(3, 3), used(9, 999)));
  await addFactory(indexer, "root", { address: [factory] });
  await addFactory(indexer, "nested", { watchlist: "pools" });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2, 3]);
});

test("a factory added, narrowed or removed later changes its children to match", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineAt(10, emitting(created(factory, 1), created(otherFactory, 2), used(1, 1), used(2, 2)));
  chain.mineEmpty(200);
  await indexer.subscribe("maker", { abi: createdAbi });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi });
  await indexer.runUntilIdle();

  const link = {
    watchlist: "pools",
    subscription: "maker",
    event: "pool_created",
    argument: "newPool",
  };
  await expect(indexer.insert("evm.factories", { ...link, argument: "pair" })).rejects.toThrow(
    "'pair'",
  );
  await indexer.insert("evm.factories", link);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2]);

  await sql`update evm.subscriptions set address = ${[factory]}, name = 'renamed' where name = 'maker'`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1]);

  await expect(sql`update evm.subscriptions set abi = null where name = 'renamed'`).rejects.toThrow(
    "pool_created",
  );
  await sql`delete from evm.factories`;
  expect(await storedValues(indexer)).toEqual([]);
});

test("thousands of children are matched in SQL, and their history is read once", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  for (const first of range(0, 2000, 499)) {
    const ids = range(first, first + 498);
    chain.mineAt(first + 1, emitting(...ids.flatMap((id) => [created(factory, id), used(id, id)])));
  }
  chain.mineEmpty(200);
  await addFactory(indexer, "maker", { address: [factory], to_block: 2100 });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi, to_block: 2100 });
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual(range(0, 2494));
  const blocksAsked = node.calls
    .filter(({ method }) => method === "eth_getLogs")
    .reduce((sum, { params: [filter] }) => sum + (filter.toBlock - filter.fromBlock + 1), 0);
  expect(blocksAsked).toBeLessThanOrEqual(2 * 2101);
});

test("children wait for a factory's start, and are blocked while it is paused", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineAt(50, emitting(created(factory, 1), used(1, 1)));
  chain.mineEmpty(200);
  await addFactory(indexer, "maker", { address: [factory], enabled: false });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi, to_block: 90 });
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toContain("its factory maker is paused or blocked");

  await sql`
    update evm.subscriptions
    set enabled = true, from_block = null, from_time = to_timestamp(${chain.timeOf(40)})
    where name = 'maker'
  `;
  expect(await indexer.status("coin")).toMatchObject({
    state: "backfilling",
    indexed_through: null,
  });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1]);
});

test("children are blocked by a paused factory whose start is still a time", async ({
  chain,
  node: _,
  indexer,
}) => {
  chain.mineAt(50, emitting(created(factory, 1), used(1, 1)));
  chain.mineEmpty(200);
  const from_time = new Date(1000 * chain.timeOf(40));
  await addFactory(indexer, "maker", { from_block: null, from_time, enabled: false });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi, to_block: 90 });
  await indexer.runUntilIdle({ code: 1 });
  expect(await indexer.status("coin")).toMatchObject({ state: "blocked", final_through: null });
});

test("an event that another subscription's reindex brings back adds its child", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mineAt(10, emitting(created(factory, 1), used(1, 1)));
  chain.mineEmpty(200);
  await addFactory(indexer, "maker", { address: [factory], to_block: 90 });
  await indexer.subscribe("raw", { address: [factory], to_block: 90 });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi, to_block: 90 });
  const tellTheTruth = node.intercept("eth_getLogs", () => []);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([]);

  tellTheTruth();
  await sql`select evm.reindex('raw', 0, 90)`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1]);
});

test("children go when an edit replaces their factory's table", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineAt(10, emitting(created(factory, 1), used(1, 1)));
  chain.mineEmpty(200);
  await addFactory(indexer, "maker", { address: [factory] });
  await indexer.subscribe("coin", { watchlist: "pools", abi: transferAbi });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1]);

  await sql`
    update evm.subscriptions set abi = 'event PoolCreated(address indexed newPool, uint24 fee)'
    where name = 'maker'
  `;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([]);
});
