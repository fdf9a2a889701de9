import { maxUint256, toHex } from "viem";
import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import { token } from "../../support/scripted-chain.ts";

const level = (type) => `function level() view returns (${type} level)`;
const sampled = { dataset: "reads", address: [token], every_blocks: 10, to_block: 25 };

test("a read succeeds only if it gave a value", async ({ chain, node, indexer }) => {
  chain.mineEmpty(100);
  const answers = ["0x", "0x01", toHex(7, { size: 32 })];
  node.intercept("eth_call", ({ params }) => answers[Number(params[1]) / 10]);
  await indexer.subscribe("tank", { ...sampled, abi: level("uint256") });
  await indexer.runUntilIdle();
  expect(
    await indexer.rows(
      "select success, error, out_level from evm_decoded.tank_call_level order by block_number",
    ),
  ).toEqual([
    { success: false, error: "the call returned no data", out_level: null },
    { success: false, error: "what the call returned does not fit the ABI", out_level: null },
    { success: true, error: null, out_level: 7 },
  ]);
});

test("reads are made again if an output changes its type, and not for another edit", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mineEmpty(100);
  node.intercept("eth_call", () => toHex(maxUint256));
  await indexer.subscribe("tank", { ...sampled, abi: level("uint256") });
  await indexer.runUntilIdle();

  await sql`update evm.subscriptions set abi = ${level("int256")}`;
  await indexer.runUntilIdle();
  expect(await indexer.rows("select distinct out_level from evm_decoded.tank_call_level")).toEqual([
    { out_level: -1 },
  ]);

  node.calls.length = 0;
  await sql`update evm.subscriptions set every_blocks = 5`;
  await indexer.runUntilIdle();
  expect(node.callsTo("eth_call")).toHaveLength(3);
});
