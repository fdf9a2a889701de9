import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import { token } from "../../support/scripted-chain.ts";
import { mineTransfers } from "../../support/transfers.ts";

const addRollup = (indexer) =>
  indexer.insert("evm.rollups", {
    name: "hourly",
    subscriptions: ["coin"],
    bucket: "1 hour",
    query: `select address, count(*) from evm_decoded.coin
            where block_time >= $1 and block_time < $2 group by 1`,
  });

test("a rollup and reads follow a row that another subscription adds to their view", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  node.intercept("eth_call", () => "0x");
  mineTransfers(chain, 20, 30);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", { address: [token] });
  await indexer.runUntilIdle();
  // As if the node had left it out.
  await sql`delete from evm.logs where block_number = 30`;
  await addRollup(indexer);
  await indexer.subscribe("supply", {
    dataset: "reads",
    after_subscription: "coin",
    abi: "function totalSupply() view returns (uint256)",
  });
  await indexer.runUntilIdle();

  await indexer.subscribe("every");
  await indexer.runUntilIdle();
  expect(await indexer.rows("select count from evm_decoded.hourly")).toEqual([{ count: 2 }]);
  expect(await indexer.count("evm_decoded.supply_call_total_supply")).toBe(2);
});

test("a rollup's columns follow a switch of hex", async ({ chain, node: _, indexer, sql }) => {
  mineTransfers(chain, 20);
  await indexer.subscribe("coin", { address: [token], hex: true });
  await addRollup(indexer);
  for (const [hex, type] of [
    [false, "bytea"],
    [true, "text"],
  ]) {
    await sql`update evm.subscriptions set hex = ${hex}`;
    await indexer.runUntilIdle();
    expect(
      await indexer.rows("select address, pg_typeof(address) as type from evm_decoded.hourly"),
    ).toEqual([{ address: token, type }]);
  }
});
