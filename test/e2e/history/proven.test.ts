import { toHex } from "viem";
import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { eventually } from "../../support/indexer.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import { alice, bob, carol, miner } from "../../support/scripted-chain.ts";
import { dataCalls, range } from "../../support/transfers.ts";
import { blocksOf, blocksRead, minePast, paid, pay, test, vault } from "./support.ts";

const transfersOf = (address: string) => ({ dataset: "native_transfers", address: [address] });

test("a wallet's past takes a few calls for each event, which its subscriptions share", async ({
  chain,
  node,
  indexer,
}) => {
  const past = minePast(chain, 20_000_000);
  await indexer.subscribe("moves", { ...transfersOf(alice), ...past });
  await indexer.subscribe("coins", { dataset: "native_balances", address: [alice], ...past });
  await indexer.subscribe("sent", { dataset: "transactions", from_address: [alice], ...past });
  await indexer.runUntilIdle();

  expect(await blocksOf(indexer, "moves")).toEqual(paid.alice);
  expect(await blocksOf(indexer, "sent")).toEqual([9000, 9001]);
  const [{ balance }] = await indexer.rows("select balance::text from evm.balances");
  expect(balance).toBe(`${10n ** 20n + 700n + 55_555n - 9000n - 9001n - 2n * 21_000n * 9n}`);
  expect(blocksRead(node)).toEqual(paid.alice);
  expect(dataCalls(node).length).toBeLessThan(130);

  // What was found serves a later subscription, and stored rows serve a new name.
  node.calls.length = 0;
  await indexer.subscribe("income", { dataset: "native_transfers", to_address: [alice], ...past });
  await indexer.sql`update evm.subscriptions set name = 'outgoing' where name = 'sent'`;
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "income")).toEqual([700, 55_555]);
  expect(await blocksOf(indexer, "outgoing")).toEqual([9000, 9001]);
  expect(node.calls.filter(({ method }) => /Balance|Count|Code/.test(method))).toEqual([]);
});

test("withdrawals and tips are found, although no transaction names the account", async ({
  chain,
  node,
  indexer,
}) => {
  pay(chain, miner, bob, 10);
  chain.mineEmpty(4000);
  const withdrawal = chain.mineBlock({ withdrawals: [{ address: miner, gwei: 5n }] });
  pay(chain, bob, carol, 9000);
  chain.mineEmpty(9000);
  const own = { address: [miner], to_block: 17_000 };
  await indexer.subscribe("paid", { dataset: "withdrawals", ...own });
  await indexer.subscribe("coins", { dataset: "native_balances", ...own });
  await indexer.runUntilIdle();

  expect(await blocksOf(indexer, "paid")).toEqual([withdrawal]);
  expect(await blocksOf(indexer, "coins")).toEqual([10, withdrawal, 9000]);
  expect(dataCalls(node).length).toBeLessThan(100);
});

test("new members of a list are searched alone, and quiet ones take a few calls", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  minePast(chain);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "deposits", address: carol });
  await indexer.subscribe("deposits", {
    dataset: "native_transfers",
    watchlist: "deposits",
    plain_accounts: true,
  });
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "deposits")).toEqual([9000, 9001]);

  node.calls.length = 0;
  const quiet = range(1, 200).map((n) => toHex(0xde0000 + n, { size: 20 }));
  await sql`insert into evm.watchlist_addresses (watchlist, address) select 'deposits', unnest(${quiet}::text[])`;
  await indexer.insert("evm.watchlist_addresses", {
    watchlist: "deposits",
    address: alice,
    from_block: 1000,
  });
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "deposits")).toEqual([9000, 9001, 55_555]);
  expect(
    node.calls.filter(({ params }) => params[0] === carol && Number(params[1]) > 60_000),
  ).toEqual([]);
  expect(dataCalls(node).length).toBeLessThan(7 * quiet.length);
});

test("a busy stretch, and a list that is long for its range, are simply read", async ({
  chain,
  node,
  indexer,
}) => {
  pay(chain, alice, bob, ...range(1001, 1100));
  pay(chain, bob, alice, ...range(3001, 3100));
  chain.mineEmpty(3000);
  await indexer.subscribe("moves", { ...transfersOf(alice), to_block: 6000 });
  await indexer.runUntilIdle();
  expect(await indexer.count("evm_decoded.moves")).toBe(200);
  expect(blocksRead(node).length).toBeLessThan(300);
  expect(node.calls.filter(({ method }) => /Balance|Count/.test(method)).length).toBeLessThan(90);

  node.calls.length = 0;
  const address = range(1, 100).map((n) => toHex(n, { size: 20 }));
  await indexer.subscribe("many", {
    dataset: "withdrawals",
    address,
    plain_accounts: true,
    to_block: 100,
  });
  await indexer.runUntilIdle();
  expect(node.callsTo("eth_getBalance")).toEqual([]);
  expect(await indexer.status("many")).toMatchObject({ state: "complete" });
});

test("nothing is skipped where the proof does not hold, and status says what that costs", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  const past = minePast(chain, 20_000_000);
  const unused = toHex(0xdead, { size: 20 });
  await indexer.subscribe("contract", { ...transfersOf(vault), ...past });
  await indexer.subscribe("unused", { ...transfersOf(unused), ...past });
  indexer.start();
  const problemOf = async (name: string) => (await indexer.status(name)).problem;
  await eventually(() => problemOf("contract")).toContain(
    `one by one, because ${vault} is a contract`,
  );
  await eventually(() => problemOf("unused")).toContain(`${unused} has never sent a transaction`);
  await eventually(() => blocksRead(node).slice(0, 3)).toEqual([1, 2, 3]);

  await sql`update evm.subscriptions set enabled = name = 'unused', plain_accounts = true`;
  await eventually(() => indexer.status("unused")).toMatchObject({
    state: "complete",
    problem: null,
  });

  // Taking the word back takes back what was skipped on it.
  await sql`update evm.subscriptions set enabled = false, plain_accounts = false`;
  expect(await indexer.status("unused")).toMatchObject({ covered: "{}" });
});

test("the proof is not used on a chain whose rules are not known to allow it", async ({
  chain,
  node,
  indexer,
}) => {
  for (const id of [137, 324, 42_161, 42_220, 990_001]) await indexer.addChain(id);
  expect(await indexer.rows("select chain_id from evm.chains where trust_nonce")).toEqual([
    { chain_id: 31_337 },
  ]);

  await indexer.sql`update evm.chains set trust_nonce = false`;
  pay(chain, alice, bob, 20);
  chain.mineEmpty(200);
  await indexer.subscribe("moves", { ...transfersOf(alice), from_block: 1, to_block: 100 });
  await indexer.runUntilIdle();
  expect(blocksRead(node)).toEqual(range(1, 100));
});

const stateMethods = /^eth_get(Balance|TransactionCount|Code)$/;
const withoutOldState = {
  "refuses it": () => {
    throw new RpcFailure(-32000, "missing trie node");
  },
  "gives its newest instead": (call, next) =>
    next({ ...call, params: [call.params[0], quantity(999)] }),
  "gives zeros instead": ({ method }) => (method === "eth_getCode" ? "0x" : "0x0"),
};

test.for(Object.keys(withoutOldState))(
  "a node that lacks old state and %s loses no row",
  async (way, { chain, node, indexer }) => {
    pay(chain, bob, carol, 1, 2, 3);
    pay(chain, alice, bob, 40);
    pay(chain, bob, alice, 90);
    chain.mineEmpty(300);
    node.intercept("*", (call, next) =>
      stateMethods.test(call.method) && Number(call.params[1]) < 300
        ? withoutOldState[way](call, next)
        : next(),
    );
    await indexer.subscribe("moves", {
      ...transfersOf(alice),
      to_block: 120,
      plain_accounts: true,
    });
    await indexer.runUntilIdle();
    expect(await blocksOf(indexer, "moves")).toEqual([40, 90]);
  },
);

test("a search outlives kill -9, and a rollback or a reindex forgets what it found", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  const past = minePast(chain);
  await indexer.subscribe("moves", { ...transfersOf(alice), ...past });
  const runner = indexer.start();
  await eventually(() => node.callsTo("eth_getTransactionCount").length).toBeGreaterThan(8);
  await runner.kill("SIGKILL");
  await sql`select evm_private.leave(id) from evm.runners`;
  await sql`delete from evm_jobs.job`;
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "moves")).toEqual(paid.alice);

  chain.reorg(50_000);
  pay(chain, bob, alice, 123_456);
  chain.mineEmpty(100_000);
  await sql`select evm.rollback(31337, 50000)`;
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "moves")).toEqual([700, 9000, 9001, 123_456]);

  node.calls.length = 0;
  await sql`select evm.reindex('moves', 2000, 2049)`;
  await indexer.runUntilIdle();
  expect(blocksRead(node)).toEqual(range(2000, 2049));
});
