import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import type { RpcServer } from "../../support/rpc-server.ts";
import { otherToken, transfer, transferAbi } from "../../support/scripted-chain.ts";
import {
  dataCalls,
  expectTransfersOf,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

/** The heights up to `last` that a method was asked for, repeats included. */
function heightsAsked(node: RpcServer, method: RegExp, last: number) {
  return node.calls
    .filter((call) => method.test(call.method))
    .map(({ params: [name] }) => Number(name.length === 66 ? `0x${name.slice(-12)}` : name))
    .filter((height) => height <= last)
    .sort((a, b) => a - b);
}

/** Spot checks may take this many calls, however short the history. */
const spotChecks = 7;

/** Expects these heights to be asked for once each, and at most the spot checks' beside them. */
function expectAsked(asked: number[], heights: number[]) {
  expect(asked.filter((height) => heights.includes(height))).toEqual(heights);
  expect(asked.length).toBeLessThanOrEqual(heights.length + spotChecks);
}

const headersAsked = (node: RpcServer, last: number) => heightsAsked(node, /getBlockBy/, last);

/** How many times eth_getLogs was asked about a block. */
function logReads(node: RpcServer, block: number) {
  return node
    .callsTo("eth_getLogs")
    .filter(({ params: [{ fromBlock, toBlock }] }) => +fromBlock <= block && block <= +toBlock)
    .length;
}

test("a logs subscription fetches the headers that matched, and no other", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, 17, 5000, 5001);
  chain.mineAt(6000, transfer(1, { token: otherToken }));
  chain.mineEmpty(4000);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expectAsked(headersAsked(node, 9000), [17, 5000, 5001]);
  expectAsked(heightsAsked(node, /Receipt|trace/, 9000), []);
});

test("logs that carry their time need no header, even over millions of blocks", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, 17, 2_500_000, 4_000_000);
  chain.mineEmpty(1_000_000);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expectAsked(headersAsked(node, 4_900_000), []);
  expect(node.callsTo("eth_getLogs").length).toBeLessThan(200);
});

test("overlapping subscriptions share one fetch, and a later one needs none", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(100, transfer(1), transfer(2, { token: otherToken }));
  chain.mineAt(600, transfer(3));
  chain.mineEmpty(1000);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 1000 });
  await indexer.subscribe("every", { abi: transferAbi, to_block: 1000 });
  await indexer.subscribe("recent", { ...tokenTransfers, from_block: 500, to_block: 1000 });
  await indexer.runUntilIdle();
  await indexer.subscribe("later", { ...tokenTransfers, to_block: 1000 });
  await indexer.runUntilIdle();

  expect(await storedValues(indexer, "coin")).toEqual([1, 3]);
  expect(await storedValues(indexer, "every")).toEqual([1, 2, 3]);
  expect(await storedValues(indexer, "recent")).toEqual([3]);
  expect(await storedValues(indexer, "later")).toEqual([1, 3]);
  expect([logReads(node, 100), logReads(node, 600)]).toEqual([1, 1]);
  expectAsked(headersAsked(node, 1000), [100, 600]);
});

test("includes are fetched for the blocks that matched only", async ({ chain, node, indexer }) => {
  mineTransfers(chain, 40, 700);
  chain.mineAt(800, transfer(1, { token: otherToken }));
  chain.mineEmpty(1000);
  await indexer.subscribe("coin", { ...tokenTransfers, include: ["transactions", "receipts"] });
  await indexer.runUntilIdle();

  expect(await indexer.count("evm.receipts")).toBe(2);
  expectAsked(headersAsked(node, 1000), [40, 700]);
  expect(node.calls.filter(({ method }) => /Receipt/.test(method)).length).toBeLessThan(5);
});

test("blocks come in batches, and their receipts save eth_getLogs", async ({
  chain,
  node,
  indexer,
}) => {
  await indexer.sql`update evm.chains set trust_bloom = true`;
  const busy = range(1, 300);
  mineTransfers(chain, ...busy);
  chain.mineEmpty(1000);
  const period = { from_block: 1, to_block: 300 };
  await indexer.subscribe("whole", { dataset: "blocks", include: ["receipts"], ...period });
  await indexer.subscribe("coin", { ...tokenTransfers, ...period });
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual(busy);
  expect(headersAsked(node, 300)).toEqual(busy);
  expect(heightsAsked(node, /eth_getBlockReceipts/, 300)).toEqual(busy);
  expect(node.callsTo("eth_getLogs")).toEqual([]);
  // The head is polled by the clock, in requests of its own.
  const polls = node.calls.length - dataCalls(node).length;
  expect(node.requests - polls).toBeLessThan(dataCalls(node).length / 4);
});

test("missed blocks are caught up at one call each, and nothing is read twice", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, 50);
  chain.mineEmpty(200);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  node.calls.length = 0;
  mineTransfers(chain, ...range(300, 3000, 10));
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expect(logReads(node, 50)).toBe(0);
  expect(heightsAsked(node, /Receipts/, 3000)).toEqual(range(300, 3000, 10));
  expect(dataCalls(node).length).toBeLessThan(3000 - 250 + 20);
});

test("where heavy blocks all match, logs come with the receipts, until matches thin out", async ({
  chain,
  node,
  indexer,
}) => {
  await indexer.sql`update evm.chains set trust_bloom = true`;
  const ballast = { to: otherToken, input: `0x${"5a".repeat(350_000)}` } as const;
  for (const block of range(1, 60)) chain.mine(transfer(block), ballast);
  chain.mineAt(5000, transfer(5000));
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 1, include: ["receipts"] });
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expect(await indexer.count("evm.receipts")).toBe(61);
  expect(range(1, 60).filter((block) => logReads(node, block) === 0).length).toBeGreaterThan(30);
  expectAsked(
    headersAsked(node, 4999).filter((height) => height >= 600),
    [],
  );
});

test("spot checks add less than a tenth to a long history", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, ...range(1, 2000, 3));
  chain.mineEmpty(200);
  await sql`update evm.endpoints set max_log_range = 10`;
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 1999 });
  await indexer.runUntilIdle();

  const pages = node.callsTo("eth_getLogs").length;
  const checks = heightsAsked(node, /getBlockBy|Receipts/, 1999).length;
  expect(await storedValues(indexer)).toEqual(range(1, 2000, 3));
  expect(checks).toBeGreaterThan(5);
  expect(pages + checks).toBeLessThanOrEqual(1.1 * 200 + 3);
});

test.for([[[]], [["eth_getBlockReceipts"]]])(
  "proof costs a new block one call, on a node without %j",
  async ([lacking], { chain, node, indexer }) => {
    node.disable(...lacking);
    mineTransfers(chain, 100);
    await indexer.subscribe("coin", { ...tokenTransfers, from_block: 100 });
    indexer.start();
    await indexer.reaches("coin", 100);

    node.calls.length = 0;
    for (const block of range(101, 106)) {
      chain.mine(
        ...range(1, 5).map((value) => transfer(value, block % 2 ? {} : { token: otherToken })),
      );
      await indexer.reaches("coin", block);
    }
    const calls = dataCalls(node).filter(({ method }) => method !== "eth_getBlockByNumber");
    expect(calls).toHaveLength(2 * 6);
    await expectTransfersOf(chain, indexer);
  },
);
