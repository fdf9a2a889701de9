import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { transfer } from "../../support/scripted-chain.ts";
import { dataCalls, expectTransfersOf, range, tokenTransfers } from "../../support/transfers.ts";

test("trust takes a few calls however many blocks passed, and still undoes a reorg", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.logTimestamps = true;
  chain.mineAt(100, transfer(1));
  await sql`update evm.chains set verify = ' Trust' where true`;
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await indexer.reaches("coin", 100);

  for (const blocks of [20, 500]) {
    node.calls.length = 0;
    for (const value of range(1, blocks)) chain.mine(...(value % 3 ? [] : [transfer(value)]));
    await expectTransfersOf(chain, indexer);
    expect(dataCalls(node).length).toBeLessThan(12);
  }

  // Neither branch has a log in the block at which they part.
  chain.reorg(chain.head - 10);
  chain.mineEmpty(5);
  chain.mine(transfer(7));
  chain.mineEmpty(20);
  await expectTransfersOf(chain, indexer);
  expect(await indexer.count("evm.reorgs")).toBe(1);
});

test("evm.explain gives a day's bill under each", async ({ chain, node: _, indexer, sql }) => {
  chain.mineEmpty(100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await sql`update evm.chains set poll_interval = '2 minutes' where true`;

  // 7,200 blocks and 720 polls. Each poll asks for logs, and each fifth for the finalized block.
  const polling = 720 + 144 + 720;
  expect(
    await indexer.rows("select phase, blocks, calls from evm.explain('coin') where method is null"),
  ).toEqual([
    { phase: "a day with links", blocks: 7200, calls: polling + 720 + (7200 - 720) + 7200 },
    { phase: "a day with trust", blocks: 7200, calls: polling + 3 * 720 },
  ]);
});

test("announced blocks take one round trip", async ({ chain, serve, indexer }) => {
  const node = await serve(chain);
  chain.mineEmpty(100);
  await indexer.addChain(chain.chainId, node.wsUrl, { poll_interval: "1 minute" });
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 100 });
  indexer.start();
  await indexer.reaches("coin", 100);
  await eventually(() => node.callsTo("eth_subscribe")).toHaveLength(1);
  await indexer.reaches("coin", chain.mine(transfer(1)));

  // Logs are held back until the receipts have been asked for, and three more blocks have come.
  const asked = Promise.withResolvers<void>();
  node.calls.length = 0;
  node.intercept("eth_getLogs", (_, next) => asked.promise.then(() => next()));
  chain.mine(transfer(2));
  await eventually(() => node.callsTo("eth_getBlockReceipts")).toHaveLength(1);
  for (const value of [3, 4, 5]) chain.mine(transfer(value));
  asked.resolve();

  await expectTransfersOf(chain, indexer);
  expect(dataCalls(node).filter(({ method }) => method === "eth_getBlockByNumber")).toEqual([]);
});
