import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { tokenContract } from "../../support/contracts.ts";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import { token, transfer, transferAbi } from "../../support/scripted-chain.ts";
import { differences, snapshot } from "../../support/snapshot.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

test("the head is replaced at the same height, and then its events vanish", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 98, 99, 100);
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await expectTransfersOf(chain, indexer);

  const orphan = chain.hashOf(100);
  chain.reorg(99);
  chain.mine(transfer(7));
  await expectTransfersOf(chain, indexer);
  expect(
    await indexer.rows("select to_block, depth, old_head_hash, rows_removed from evm.reorgs"),
  ).toEqual([{ to_block: 99, depth: 1, old_head_hash: orphan, rows_removed: 2 }]);

  chain.reorg(98);
  chain.mineEmpty(2);
  await expectTransfersOf(chain, indexer);
  expect(await indexer.count("evm.logs")).toBe(1);

  // Blocks that had no rows get some, on a branch that is shorter.
  chain.reorg(98);
  chain.mine(transfer(8));
  await expectTransfersOf(chain, indexer);
});

test("reorgs in quick succession leave every table as a clean run does", async ({
  chain,
  node,
  indexer,
  newDatabase,
}) => {
  const clean = createIndexer(await newDatabase());
  await clean.addChain(chain.chainId, node.url);
  const include = [
    "transactions",
    "receipts",
    "traces",
    "withdrawals",
    "native_transfers",
    "token_transfers",
  ];
  for (const each of [indexer, clean]) {
    await each.subscribe("coin", { ...tokenTransfers, from_block: 1 });
    await each.subscribe("whole", { dataset: "blocks", from_block: 1, include });
  }
  mineTransfers(chain, ...range(1, 40));
  chain.finalized = 0;
  indexer.start();
  await expectTransfersOf(chain, indexer);

  for (const round of range(1, 25)) {
    const depth = 1 + ((round * 7) % 20);
    chain.reorg(chain.head - depth);
    for (const i of range(1, depth + (round % 2))) {
      chain.mineBlock({
        transactions: i % 3 ? [transfer(round), { value: 5n, calls: [{ value: 2n }] }] : [],
        withdrawals: [{ address: token, gwei: BigInt(round) }],
      });
    }
    await sleep((round * 37) % 120);
  }
  await expectTransfersOf(chain, indexer);
  await indexer.reaches("whole", chain.head);
  await clean.runUntilIdle();

  const expected = await snapshot(clean.sql);
  expect(expected["evm.traces"]).not.toEqual([]);
  expect(differences(await snapshot(indexer.sql), expected)).toEqual([]);
});

test("a job that fetched before a reorg cannot land after it", async ({ chain, node, indexer }) => {
  chain.logTimestamps = true;
  chain.finalized = 0;
  mineTransfers(chain, 10, 150, 200);
  const held = Promise.withResolvers<void>();
  const fetched = Promise.withResolvers<void>();
  const undo = node.intercept("eth_getLogs", async (_, next) => {
    const logs = await next();
    if (!logs.some(({ blockNumber }: { blockNumber: string }) => +blockNumber === 150)) return logs;
    undo();
    fetched.resolve();
    return held.promise.then(() => logs);
  });
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await fetched.promise;

  chain.reorg(140);
  mineTransfers(chain, 151, 205);
  await eventually(() => indexer.status("coin")).toMatchObject({ head_block: 205 });
  held.resolve();
  await expectTransfersOf(chain, indexer);
});

test.for([
  ["the logs and their block", "eth_getLogs"],
  ["the block and its receipts", "eth_getBlockReceipts"],
])("a reorg between %s mixes no branches", async ([, method], { chain, node, indexer }) => {
  mineTransfers(chain, 99, 100);
  await indexer.subscribe("coin", { ...tokenTransfers, include: ["transactions", "receipts"] });
  indexer.start();
  await expectTransfersOf(chain, indexer);

  const reorged = Promise.withResolvers<void>();
  const undo = node.intercept(method, async (_, next) => {
    undo();
    const early = method === "eth_getLogs" ? await next() : undefined;
    chain.reorg(100);
    chain.mine({}, transfer(2));
    reorged.resolve();
    return early ?? next();
  });
  chain.mine(transfer(1));
  await reorged.promise;

  await expectTransfersOf(chain, indexer);
  const hashes = chain.logs().map((log) => ({ tx_hash: log.transactionHash }));
  for (const table of ["transactions", "receipts"]) {
    expect(await indexer.rows(`select tx_hash from evm.${table} order by block_number`)).toEqual(
      hashes,
    );
  }
});

test("an empty answer from a branch that then loses is not believed", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  chain.finalized = 0;
  mineTransfers(chain, 10);
  chain.mineEmpty(190);
  const undo = node.intercept("eth_getLogs", async ({ params: [filter] }, next) => {
    const logs = await next();
    if (Number(filter.fromBlock) <= 150 && 150 <= Number(filter.toBlock)) {
      undo();
      chain.reorg(140);
      mineTransfers(chain, 150, 200);
    }
    return logs;
  });
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await eventually(() => storedValues(indexer)).toEqual([10, 150, 200]);
  await expectTransfersOf(chain, indexer);
});

test("a reorg is found though the runner was stopped for longer than finality", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 50, 70, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  chain.reorg(60);
  mineTransfers(chain, 65, 71, 5000);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([10, 50, 65, 71, 5000]);
  await expectTransfersOf(chain, indexer);
});

test("a lower head alone is not a reorg", async ({ chain, node, indexer }) => {
  mineTransfers(chain, 10, 190, 200);
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await expectTransfersOf(chain, indexer);

  for (const head of [195, 150, 20]) {
    chain.visibleHead = head;
    node.calls.length = 0;
    const polls = () => node.calls.filter(({ params }) => params[0] === "latest").length;
    await eventually(polls).toBeGreaterThan(2);
    expect(await storedValues(indexer)).toEqual([10, 190, 200]);
  }
  chain.visibleHead = undefined;
  chain.mine(transfer(1));
  await expectTransfersOf(chain, indexer);
  expect(await indexer.count("evm.reorgs")).toBe(0);
});

test("a changed final block blocks the chain, until evm.rollback repairs it", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 50, 300);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  chain.reorg(30);
  mineTransfers(chain, 40, 310);
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toContain("evm.rollback");
  expect(await indexer.status("coin")).toMatchObject({
    state: "blocked",
    problem: expect.stringContaining("evm.rollback"),
  });
  expect(await storedValues(indexer)).toEqual([10, 50, 300]);

  await sql`select evm.rollback(${chain.chainId}, 30)`;
  expect(await storedValues(indexer)).toEqual([10]);
  expect(await indexer.status("coin")).toMatchObject({ indexed_through: 30 });
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
});

test("anvil's reorgs and reverts are undone", async ({ anvil, indexer }) => {
  const coin = await anvil.deploy(tokenContract());
  const mint = (value: number) => anvil.write(coin, "mint", [anvil.accounts[1], value]);
  for (const value of [1, 2, 3]) await mint(value);
  await indexer.addChain(anvil.chainId, anvil.url);
  await indexer.subscribe("coin", { address: [coin.address], abi: transferAbi });
  await indexer.subscribe("headers", { dataset: "blocks" });
  indexer.start();
  await eventually(() => storedValues(indexer)).toEqual([1, 2, 3]);

  await anvil.reorg(2);
  await eventually(() => storedValues(indexer)).toEqual([1]);

  const saved = await anvil.client.snapshot();
  await mint(4);
  await eventually(() => storedValues(indexer)).toEqual([1, 4]);
  await anvil.client.revert({ id: saved });
  await mint(5);
  await eventually(() => storedValues(indexer)).toEqual([1, 5]);

  const hashes = range(0, await anvil.head()).map(async (number) => ({
    hash: (await anvil.client.getBlock({ blockNumber: BigInt(number) })).hash,
  }));
  await eventually(() => indexer.rows("select hash from evm.blocks order by block_number")).toEqual(
    await Promise.all(hashes),
  );
});
