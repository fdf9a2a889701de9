import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import { mineTransfers, storedValues, tokenTransfers } from "../../support/transfers.ts";

const fromHead = { ...tokenTransfers, from_block: null };

test("a subscription that began at the head keeps its start through a rename with a new end", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineEmpty(100);
  await indexer.subscribe("old", fromHead);
  await indexer.runUntilIdle();
  mineTransfers(chain, 110, 120, 130);

  await sql`update evm.subscriptions set name = 'coin', to_block = 125`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([110, 120]);
});

test("a subscription that began at the head follows a node that was reset", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineEmpty(500);
  await indexer.subscribe("coin", fromHead);
  await indexer.runUntilIdle();

  chain.reorg(0);
  await sql`select evm.rollback(${chain.chainId}, -1)`;
  await indexer.runUntilIdle();
  mineTransfers(chain, 3);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([3]);
});

test("a prune past the head skips no block that is mined later", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expect(sql`select evm.prune(${chain.chainId}, -1)`).rejects.toThrow("before block -1");
  await sql`select evm.prune(${chain.chainId}, 1000000)`;
  mineTransfers(chain, 101);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([101]);
});
