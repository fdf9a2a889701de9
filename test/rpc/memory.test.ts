import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { expect } from "vitest";
import { awaitTurn, buildsTooMuch } from "../../runner/rpc/transport/memory.ts";
import { test } from "../support/indexer.ts";
import { expectTransfersOf, mineTransfers, tokenTransfers } from "../support/transfers.ts";

const listOf = (item, bytes = 2e6) => `[${`${item},`.repeat(bytes / (item.length + 1))}0]`;

test("what is built counts, and not what strings hold", () => {
  for (const item of ["{}", "[]", '""', '{"a":0}', "[[[[0]]]]"]) {
    expect(buildsTooMuch(listOf(item)), item).toBe(true);
  }
  const deepFrame = JSON.stringify({ traceAddress: Array(1024).fill(0) });
  const revert = JSON.stringify(`\\"${"{},".repeat(1000)}\\`);
  for (const item of [deepFrame, revert, '{"balance":"=","code":"=","nonce":"=","storage":{}}']) {
    expect(buildsTooMuch(listOf(item)), item.slice(0, 20)).toBe(false);
  }
});

test("two large replies are read at a time, and one that ends early passes its place on", () => {
  const begun = [];
  const ends = [0, 1, 2, 3, 4].map((index) => awaitTurn(() => begun.push(index)));
  expect(begun).toEqual([0, 1]);
  for (const index of [2, 1, 1]) ends[index]();
  expect(begun).toEqual([0, 1, 3]);
  for (const end of ends) end();
  expect(begun).toEqual([0, 1, 3, 4]);
});

test("a runner with a small heap outlives a long reply of empty objects", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, 5);
  const reply = zlib.gzipSync(Buffer.from(`{"id":1,"result":${listOf("{}", 30e6)}}`));
  let served = 0;
  node.interceptHttp(({ payload, response, next }) => {
    if (payload.method !== "eth_getLogs") return next();
    served++;
    response.setHeader("content-encoding", "gzip").end(reply);
  });
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 5 });
  await indexer.runUntilIdle({ env: { NODE_OPTIONS: "--max-old-space-size=256" } });

  // As after any reply that is too large, it reads the block's receipts instead.
  expect(served).toBeGreaterThan(0);
  await expectTransfersOf(chain, indexer);
});
