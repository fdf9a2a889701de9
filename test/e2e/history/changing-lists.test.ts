// What a search has found holds only for the list and the range that it knew.

import { toHex } from "viem";
import { expect } from "vitest";
import { eventually, type Indexer } from "../../support/indexer.ts";
import { alice, bob } from "../../support/scripted-chain.ts";
import { range } from "../../support/transfers.ts";
import { blocksOf, minePast, paid, pay, test } from "./support.ts";

const deposits = { dataset: "native_transfers", watchlist: "deposits", plain_accounts: true };
const quiet = (n: number) => toHex(0xde0000 + n, { size: 20 });
const join = (indexer: Indexer, address: string, from_block?: number) =>
  indexer.insert("evm.watchlist_addresses", { watchlist: "deposits", address, from_block });

// Naming the fixture adds the chain.
test.beforeEach(({ node }) => void node);

/** An empty list is searched without a call, and here no job follows. */
async function searchWithoutLanding(indexer: Indexer) {
  await indexer.sql`
    update evm_private.chain_state
    set head_block = 200000, finalized_block = 200000, handed_over_block = 200000`;
  await indexer.sql`select evm_private.plan_search(31337)`;
}

const unsearchedOf = async (indexer: Indexer) =>
  (await indexer.rows("select unsearched from evm_private.search_states"))[0].unsearched;

test("a member that joins while no runner is up is searched for, however long that lasts", async ({
  chain,
  indexer,
  sql,
}) => {
  await indexer.subscribe("deposits", { ...deposits, ...minePast(chain) });
  await searchWithoutLanding(indexer);
  await join(indexer, alice);
  await sql`update evm_private.catch_ups set created_at = now() - interval '1 day'`;
  await sql`select evm_private.clear_away()`;
  expect(await indexer.count("evm_private.catch_ups")).toBe(0);

  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "deposits")).toEqual(paid.alice);
});

test("a new member holds up no block before its first", async ({ chain, indexer }) => {
  await indexer.subscribe("deposits", { ...deposits, ...minePast(chain) });
  await searchWithoutLanding(indexer);
  await join(indexer, quiet(1), 200_050);
  await join(indexer, alice, 9001);
  await indexer.sql`update evm_private.catch_ups set created_at = now() - interval '5 minutes'`;
  expect(await unsearchedOf(indexer)).toBe("{[9001,200001)}");

  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "deposits")).toEqual([9001, 55_555]);
});

test("a list that grows faster than it is searched still gets its rows", async ({
  chain,
  node,
  indexer,
}) => {
  await indexer.subscribe("deposits", { ...deposits, ...minePast(chain) });
  await join(indexer, quiet(0));
  let joined = 0;
  let isGrowing = true;
  // Every member that is asked about brings another, and one of those has a past.
  node.intercept("eth_getCode", async (_, next) => {
    if (isGrowing) await join(indexer, ++joined === 1 ? alice : quiet(joined));
    return next();
  });
  indexer.start();
  await eventually(() => blocksOf(indexer, "deposits"), 20_000).toEqual(paid.alice);

  isGrowing = false;
  await eventually(() => indexer.status("deposits")).toMatchObject({ state: "complete" });
});

test("a catch-up is as old as its commit, not as its transaction", async ({ indexer, sql }) => {
  await indexer.subscribe("deposits", deposits);
  const [{ began }] = await sql`
    insert into evm.watchlist_addresses (watchlist, address) values ('deposits', ${alice})
    returning clock_timestamp()::text as began`;
  expect(await indexer.count(`evm_private.catch_ups where created_at >= '${began}'`)).toBe(1);
});

test("a few more blocks are read, although the long list was searched before", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  pay(chain, bob, quiet(1), 1020);
  chain.mineEmpty(200);
  await sql`
    insert into evm.watchlist_addresses (watchlist, address)
    select 'deposits', unnest(${range(1, 100).map(quiet)}::text[])`;
  await indexer.subscribe("deposits", { ...deposits, to_block: 1000 });
  await indexer.runUntilIdle();

  node.calls.length = 0;
  await sql`update evm.subscriptions set to_block = 1040`;
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "deposits")).toEqual([1020]);
  expect(node.callsTo("eth_getTransactionCount").length).toBe(0);
});

test("looking for a key ends on a chain whose every new block is final", async ({ sql }) => {
  const asked = [];
  for (const head of [1000, 1001]) {
    await sql`update evm_private.chain_state set head_block = ${head}, finalized_block = ${head}`;
    await sql`
      insert into evm_private.probes values (31337, evm.bytes(${alice}), 'nonce', 500, 0)
      on conflict do nothing`;
    const answered = await sql`
      insert into evm_private.probes
      select 31337, evm.bytes(${alice}), what, ask, 0
      from evm_private.look_for_key(31337, evm.bytes(${alice})) where verdict = 'open'
      returning block_number::integer`;
    asked.push(...answered.map(({ block_number }) => block_number));
  }
  expect(asked).toEqual([1000]);
});
