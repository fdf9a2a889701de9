import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import type { RpcServer } from "../../support/rpc-server.ts";
import { otherToken, type ScriptedChain, transfer } from "../../support/scripted-chain.ts";
import { expectTransfersOf, range, tokenTransfers } from "../../support/transfers.ts";

const subscription = { ...tokenTransfers, from_block: 1, to_block: 20_000 };

/** Two transfers among other logs, far below the head. */
function mineHistory(chain: ScriptedChain) {
  for (const block of range(1, 40)) {
    chain.mine(transfer(block, block === 35 ? {} : { token: otherToken }));
  }
  chain.mineAt(15_000, transfer(15_000));
  chain.mineEmpty(5000);
}

function runReth(node: RpcServer, keepsFrom: number) {
  node.intercept("web3_clientVersion", () => "reth/v1.9.0/x86_64-unknown-linux-gnu");
  node.intercept("eth_getLogs", async (_, next) =>
    (await next()).filter((log) => Number(log.blockNumber) >= keepsFrom),
  );
}

test("a node that has silently pruned its logs is not believed, and another is asked", async ({
  chain,
  node,
  indexer,
  serve,
  sql,
}) => {
  mineHistory(chain);
  runReth(node, 38);
  await sql`update evm.chains set trust_bloom = true`;
  await indexer.subscribe("coin", subscription);
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toMatch(/blocked.*whose bloom shows some/);
  expect(await indexer.count("evm.gaps where from_block <= 35 and 35 <= to_block")).toBe(1);

  await indexer.addEndpoint((await serve(chain)).url, { name: "archive", priority: -1 });
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
});

test("one that has kept them is checked at the start, and not for every empty page", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineHistory(chain);
  runReth(node, 0);
  await sql`update evm.chains set trust_bloom = true`;
  await sql`update evm.endpoints set max_log_range = 100`;
  await indexer.subscribe("coin", subscription);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  const unfiltered = node.callsTo("eth_getLogs").filter(({ params }) => !params[0].address);
  expect(unfiltered).toHaveLength(1);
  expect(node.callsTo("web3_clientVersion").length).toBeLessThan(5);
});
