import { expect } from "vitest";
import { addSummer, handlerStatus, totalOf } from "../../support/handlers.ts";
import { type Indexer, test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  type ScriptedChain,
  token,
  transfer,
  transferAbi,
} from "../../support/scripted-chain.ts";

/** Blocks 10 to 100 are handled, and final up to 36. The list holds `token` alone. */
async function handleHistory(chain: ScriptedChain, indexer: Indexer) {
  chain.mineAt(5, transfer(1));
  chain.mineAt(20, transfer(10), transfer(100, { token: otherToken }));
  chain.mineAt(90, transfer(1000, { from: carol }), transfer(10_000, { token: otherToken }));
  chain.mineAt(100);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, from_block: 10 });
  await addSummer(indexer, "sums");
  await indexer.runUntilIdle();
  expect(await totalOf(indexer, "sums")).toBe(1010);
}

const join = (address: string, block: number | null) =>
  `insert into evm.watchlist_addresses values ('coins', '${address}', ${block});`;

test("changes that undo data reaches rewind it, and harmless ones leave it alone", async ({
  chain,
  node: _,
  indexer,
}) => {
  await handleHistory(chain, indexer);
  await indexer.subscribe("twin", { address: [token], from_block: 10 });
  await indexer.sql.unsafe(`
    ${join(otherToken, 80)} ${join(bob, null)} ${join(alice, 101)}
    select evm.reindex('coin', 60, 70);
    select evm.reindex('twin', 10, 30);
    update evm.subscriptions set priority = 3`);
  await indexer.runUntilIdle();
  expect(await totalOf(indexer, "sums")).toBe(11_010);

  await indexer.sql`delete from evm.watchlist_addresses where address <> ${token}`;
  await indexer.sql`select evm.prune(${chain.chainId}, 30)`;
  await indexer.runUntilIdle();
  expect(await totalOf(indexer, "sums")).toBe(1010);
});

test.for([
  ["a backfill", "select evm.backfill('coin', 0, 9)", 1011],
  ["a later start", "update evm.subscriptions set from_block = 50", 1000],
  ["an edit", `update evm.subscriptions set topic1 = '{${carol}}'`, 1000],
  ["a new member", join(otherToken, null), 11_110],
  ["a removed member", "delete from evm.watchlist_addresses", null],
  ["a member's later start", "update evm.watchlist_addresses set from_block = 21", 1000],
  ["a deep rollback", "select evm.rollback(chain_id, 15) from evm.chains", 1010],
  [
    "another subscription's reindex",
    `update evm.logs set data = data || '\\x00'::bytea where block_number = 20;
     insert into evm.subscriptions (name, chain_id, from_block, address)
     select 'twin', chain_id, 10, '{${token}}' from evm.chains;
     select evm.reindex('twin', 10, 30)`,
    1010,
  ],
] as const)(
  "%s behind final blocks makes it stale until a reset",
  async ([, statement, total], { chain, node: _, indexer }) => {
    await handleHistory(chain, indexer);
    await indexer.sql.unsafe(statement);
    const { stderr } = await indexer.runUntilIdle({ code: 1 });
    expect(stderr).toMatch(
      /handler sums is stale: subscription coin .* evm.reset_handler\('sums'\)/,
    );
    expect(await handlerStatus(indexer, "sums")).toMatchObject({ state: "stale" });

    await indexer.sql`select evm.reset_handler('sums')`;
    expect(await indexer.count("sums_calls")).toBe(0);
    await indexer.runUntilIdle();
    expect(await totalOf(indexer, "sums")).toBe(total);
  },
);

test("a prune never takes blocks that a handler has yet to see", async ({
  chain,
  node: _,
  indexer,
}) => {
  await handleHistory(chain, indexer);
  await indexer.sql`select evm.reset_handler('sums')`;
  await expect(indexer.sql`select evm.prune(${chain.chainId}, 30)`).rejects.toThrow(
    "handler sums has not seen block 10 yet",
  );
});
