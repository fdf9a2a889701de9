import { expect } from "vitest";
import { type Indexer, test } from "../../support/indexer.ts";
import type { Json, RpcServer } from "../../support/rpc-server.ts";
import { mineTransfers, range, tokenTransfers } from "../../support/transfers.ts";

const history = (indexer: Indexer, name: string) =>
  indexer.rows(`
    select method, calls, bound from evm.explain('${name}') where phase = 'history' order by method
  `);

/** Calls about blocks 1 to `last`, which leaves out those for the head. */
function callsMade(node: RpcServer, last: number) {
  const made: Record<string, number> = {};
  for (const { method, params } of node.calls) {
    const name: Json = params[0]?.fromBlock ?? params[0];
    const block = Number(name?.length === 66 ? `0x${name.slice(-12)}` : name);
    if (block >= 1 && block <= last) made[method] = (made[method] ?? 0) + 1;
  }
  return made;
}

test("the estimate for whole blocks is what they then cost", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(1, 24));
  chain.mineEmpty(200);
  node.disable("trace_block");
  const whole = { dataset: "blocks", include: ["receipts", "traces"], from_block: 1 };
  await indexer.subscribe("first", { ...whole, to_block: 4 });
  await indexer.subscribe("whole", { ...whole, to_block: 24, enabled: false });
  expect(await history(indexer, "whole")).toEqual([
    { method: "eth_getBlockByNumber", calls: 24, bound: "about" },
    { method: "eth_getBlockReceipts", calls: 24, bound: "at most" },
    { method: "trace_block", calls: 24, bound: "about" },
  ]);

  // Now four blocks are stored, and the endpoint's tracer is known.
  await indexer.runUntilIdle();
  const estimate = await history(indexer, "whole");
  node.calls.length = 0;
  await sql`update evm.subscriptions set enabled = true`;
  await indexer.runUntilIdle();
  const expected = {
    debug_traceBlockByHash: 20,
    eth_getBlockByNumber: 20,
    eth_getBlockReceipts: 20,
  };
  expect(callsMade(node, 24)).toEqual(expected);
  expect(Object.fromEntries(estimate.map(({ method, calls }) => [method, calls]))).toEqual(
    expected,
  );
  expect(await history(indexer, "whole")).toEqual([]);
});

test("the estimate for logs gives bounds that hold", async ({ chain, node, indexer, sql }) => {
  mineTransfers(chain, 17, 5000, 5001);
  chain.mineEmpty(16_000);
  await sql`update evm.endpoints set max_log_range = 1000`;
  await indexer.subscribe("coin", {
    ...tokenTransfers,
    include: ["receipts"],
    from_block: 1,
    to_block: 20_000,
  });
  expect(await history(indexer, "coin")).toEqual([
    { method: "eth_getBlockByNumber", calls: 20_000, bound: "at most" },
    { method: "eth_getBlockReceipts", calls: 20_000, bound: "at most" },
    { method: "eth_getLogs", calls: 20, bound: "at least" },
  ]);

  await indexer.runUntilIdle();
  const { eth_getLogs, ...others } = callsMade(node, 20_000);
  expect(eth_getLogs).toBeGreaterThanOrEqual(20);
  expect(eth_getLogs).toBeLessThanOrEqual(23);
  // Three blocks match, and spot checks may look at three more.
  expect(Object.keys(others).sort()).toEqual(["eth_getBlockByNumber", "eth_getBlockReceipts"]);
  for (const calls of Object.values(others)) expect([3, 4, 5, 6]).toContain(calls);
});

test("an open range is explained with no head, endpoint or runner", async ({ indexer, sql }) => {
  await indexer.addChain(990_002, undefined, { poll_interval: "12 s" });
  await indexer.subscribe("coin", { ...tokenTransfers, enabled: false });
  await sql`update evm.rpc_prices set compute_units = 7 where method = 'eth_getLogs'`;

  const sampled = expect.stringContaining("for a million blocks");
  expect(await indexer.rows("select * from evm.explain('coin')")).toMatchObject([
    { phase: "history", blocks: 1e6, method: "eth_getBlockByNumber", calls: 1e6, why: sampled },
    { phase: "history", blocks: 1e6, method: "eth_getLogs", bound: "at least", why: sampled },
    { phase: "each new block", method: "eth_getBlockReceipts", calls: 1, bound: "at most" },
    { phase: "each new block", method: "eth_getLogs", calls: 1, compute_units: 7 },
    { phase: "each day", method: "eth_getBlockByNumber", calls: 7200 + 1440 },
  ]);
  await expect(sql`select evm.explain('coim')`).rejects.toThrow("'coim' does not exist");
});
