import { pad, toEventSelector } from "viem";
import { expect } from "vitest";
import { tokenContract } from "../../support/contracts.ts";
import { drain, expectMirrored, feedStatus, Mirror, signed } from "../../support/feeds.ts";
import { eventually, type Indexer } from "../../support/indexer.ts";
import { bend, bendReceipts } from "../../support/odd-nodes.ts";
import type { Json, RpcServer } from "../../support/rpc-server.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  ScriptedChain,
  token,
  transfer,
  transferAbi,
} from "../../support/scripted-chain.ts";
import { mineTransfers, range, tokenTransfers } from "../../support/transfers.ts";
import { test } from "../archives/support.ts";

/** Adds a feed. The function that it returns runs a statement, and gives the events that follow. */
async function addFeed(indexer: Indexer, name: string, subscriptions: string[], columns = {}) {
  await indexer.insert("evm.feeds", { name, subscriptions, ...columns });
  const mirror = new Mirror();
  async function after(statement = "select") {
    const known = mirror.events.length;
    await indexer.sql.unsafe(statement);
    for (const { name } of await indexer.rows("select name from evm.subscriptions where enabled")) {
      await indexer.sql`call evm.wait(${name}, '60 s')`;
    }
    await expectMirrored(indexer, name, mirror);
    return mirror.events.slice(known);
  }
  return Object.assign(async (statement?: string) => signed(await after(statement)), {
    events: after,
  });
}

const edit = (columns: string, name = "coin") =>
  `update evm.subscriptions set ${columns} where name = '${name}'`;

/** Leaves out transfers of 3 until the result is called, in a way that no spot check can catch. */
function hideThrees(node: RpcServer) {
  let hides = true;
  const shown = (logs: Json[]) => logs.filter((log) => !hides || Number(log.data) !== 3);
  bend(node, "eth_getLogs", shown);
  bendReceipts(node, (receipt) => ({ ...receipt, logs: shown(receipt.logs) }));
  return () => {
    hides = false;
  };
}

test("a reorg takes rows back, newest first, and a final feed never sees them", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 100, 101);
  await indexer.subscribe("coin", tokenTransfers);
  const all = await addFeed(indexer, "everything", ["coin"]);
  const final = await addFeed(indexer, "settled", ["coin"], { final_only: true });
  await indexer.startAndWait();
  expect([await all(), await final()]).toEqual([["+10", "+100", "+101"], ["+10"]]);

  chain.reorg(99);
  chain.mine(transfer(7), transfer(101));
  chain.mineAt(102, transfer(8));
  expect([await all(), await final()]).toEqual([["-101", "-100", "+7", "+101", "+8"], []]);

  chain.finalized = 100;
  chain.mineEmpty(1);
  await eventually(() => indexer.status("coin")).toMatchObject({ final_through: 100 });
  expect(await final()).toEqual(["+7", "+101"]);
  expect(await final("update evm.feeds set final_only = false")).toEqual(["+8"]);
});

test("an edit sends what it changes, and nothing else", async ({ chain, node: _, indexer }) => {
  mineTransfers(chain, 10, 20, 30, 40);
  chain.mineAt(200, transfer(50, { token: otherToken }));
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 15 });
  const after = await addFeed(indexer, "feed", [" Coin "]);
  await indexer.startAndWait();
  expect(await after()).toEqual(["+20", "+30", "+40"]);

  const reviewAll = "update evm.feeds set from_block = 999; update evm.feeds set from_block = null";
  for (const [statement, expected] of [
    ["select evm.backfill('coin', 0, 12)", ["+10"]],
    [edit(`address = '{${token},${otherToken}}'`), ["+50"]],
    [edit(`arguments = '{"value": {"ne": 30}}'`), ["-30"]],
    [edit("hex = true"), []],
    // Its blocks are compared while they have yet to be done again.
    [`${edit("store_raw = false, enabled = false")}; ${reviewAll}`, []],
    [edit("enabled = true"), []],
    ["select evm.reindex('coin', 0, 200)", []],
    [`drop table evm_decoded.coin_transfer; ${edit("hex = false, store_raw = true")}`, []],
    [edit("to_block = 45"), ["-50"]],
    ["select evm.cancel_backfill(id) from evm.backfills", ["-10"]],
    ["update evm.feeds set from_block = 21", ["-20"]],
    ["update evm.feeds set from_block = null", ["+20"]],
  ] as const) {
    expect(await after(statement), statement).toEqual(expected);
  }

  // The mirror has checked that the old table's rows left with their data.
  const tables = async (statement: string) =>
    (await after.events(statement)).map((event) => `${event.action} ${event.table_name}`).sort();
  const moved = (from: string, to: string, count = 2) => [
    ...range(1, 2).map(() => `delete ${from}`),
    ...range(1, count).map(() => `insert ${to}`),
  ];
  expect(await tables(edit("name = 'cash'"))).toEqual(moved("coin_transfer", "cash_transfer"));
  expect(await tables(edit("abi = null, arguments = null", "cash"))).toEqual(
    moved("cash_transfer", "cash", 3),
  );
  await expect(indexer.sql`delete from evm.subscriptions`).rejects.toThrow("carried by feed feed");
});

test("a view's rows follow its watchlist, and what another subscription stores", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(10, transfer(1, { to: bob }), transfer(2, { to: carol }));
  chain.mineAt(20, transfer(4, { to: carol }), transfer(3, { to: bob }));
  chain.mineEmpty(200);
  const honest = hideThrees(node);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "people", address: bob });
  await indexer.subscribe("paid", { dataset: "token_transfers", watchlist: "people" });
  const after = await addFeed(indexer, "feed", ["paid"]);
  await indexer.startAndWait();
  expect(await after()).toEqual(["+1"]);

  const join = `insert into evm.watchlist_addresses values ('people', '${carol}')`;
  expect(await after(join)).toEqual(["+2", "+4"]);
  honest();
  await indexer.subscribe("others", { dataset: "token_transfers" });
  expect(await after()).toEqual(["+3"]);

  const leave = `delete from evm.watchlist_addresses where address = '${bob}'`;
  expect(await after(leave)).toEqual(["-3", "-1"]);
});

test("decoded rows follow their watchlist, and the reindex of another subscription", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }), transfer(3));
  chain.mineEmpty(200);
  const honest = hideThrees(node);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: otherToken });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi });
  await indexer.subscribe("raw");
  const after = await addFeed(indexer, "feed", ["coin"]);
  await indexer.startAndWait();
  expect(await after()).toEqual(["+1", "+2"]);

  honest();
  await indexer.sql`select evm.reindex('raw', 10, 10)`;
  await indexer.reaches("raw", chain.head);
  expect(await after()).toEqual(["+3"]);
  const leave = `delete from evm.watchlist_addresses where address = '${token}'`;
  expect(await after(leave)).toEqual(["-3", "-1"]);
});

test("events of a factory, its children and another dataset come in chain order", async ({
  chain,
  node: _,
  indexer,
}) => {
  const created = "event Created(address indexed child)";
  const create = (child) => ({
    to: alice,
    logs: [{ address: alice, topics: [toEventSelector(created), pad(child)] }],
  });
  chain.mineAt(10, create(token), transfer(1));
  chain.mineAt(30_000, transfer(2), create(otherToken), transfer(3, { token: otherToken }));
  chain.mineAt(60_000, transfer(4, { token: otherToken }), transfer(5));
  await indexer.subscribe("maker", { abi: created, enabled: false });
  const factory = { watchlist: "made", subscription: "maker", event: "Created", argument: "child" };
  await indexer.insert("evm.factories", factory);
  await indexer.subscribe("coin", { watchlist: "made", abi: transferAbi });
  await indexer.subscribe("sent", { dataset: "transactions", from_block: 60_000 });
  const after = await addFeed(indexer, "feed", ["maker", "coin", "sent"]);
  await indexer.startAndWait();

  await eventually(() => feedStatus(indexer, "feed")).toMatchObject({
    backlog: 0,
    problem: "it waits for subscription maker, which is paused",
  });
  await indexer.reaches("sent", chain.head);
  const events = await after.events(edit("enabled = true", "maker"));
  expect(
    events.map(({ subscription, data }) => (subscription === "coin" ? data.value : subscription)),
  ).toEqual(["maker", "1", "2", "maker", "3", "sent", "4", "sent", "5"]);

  expect(await after("update evm.feeds set subscriptions = '{maker,sent}'")).toEqual(
    [5, 4, 3, 2, 1].map((value) => `-${value}`),
  );
});

test("reads follow the matches of a list that is held against arguments", async ({
  anvil,
  serve,
  indexer,
}) => {
  const [, first, second] = anvil.accounts;
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "airdrop", [[first, second], 10n]);
  await anvil.write(coin, "mint", [second, 5n]);
  await indexer.addChain(anvil.chainId, (await serve(anvil.node)).url);
  const join = (address) => `insert into evm.watchlist_addresses values ('users', '${address}')`;
  await indexer.sql.unsafe(join(first));
  await indexer.subscribe("moves", {
    abi: transferAbi,
    watchlist: "users",
    watchlist_arguments: ["to"],
  });
  await indexer.subscribe("held", {
    dataset: "reads",
    abi: "function balanceOf(address owner) view returns (uint256 balance)",
    after_subscription: "moves",
    arguments: { owner: "$to" },
  });
  const feed = await addFeed(indexer, "feed", ["held", "moves"]);
  const after = async (statement?: string) =>
    (await feed.events(statement)).map(
      ({ action, data }) => `${action} ${data.value ?? `balance ${data.out_balance}`}`,
    );
  await indexer.startAndWait();
  expect(await after()).toEqual(["insert 10", "insert balance 10"]);
  expect((await after(join(second))).sort()).toEqual(
    ["11", "5", "balance 11", "balance 16"].map((row) => `insert ${row}`),
  );

  await anvil.write(coin, "mint", [first, 100n]);
  expect(await after()).toEqual(["insert 100", "insert balance 110"]);
  await anvil.reorg(1);
  await anvil.write(coin, "mint", [first, 7n]);
  expect(await after()).toEqual([
    "delete balance 110",
    "delete 100",
    "insert 7",
    "insert balance 17",
  ]);

  expect(await after(edit("hex = true", "held"))).toEqual([]);
  expect(await after("select evm.reindex(name, 0, 99) from evm.subscriptions")).toEqual([]);
  const leave = `delete from evm.watchlist_addresses where address = '${first}'`;
  expect((await after(leave)).sort()).toEqual(
    ["10", "7", "balance 10", "balance 17"].map((row) => `delete ${row}`),
  );
  expect(await after(edit("watchlist_arguments = '{from}'", "moves"))).toHaveLength(4);
});

test("a feed spans chains, and follows a subscription that moves", async ({
  chain,
  node: _,
  serve,
  indexer,
}) => {
  const other = new ScriptedChain({ chainId: 990_002 });
  mineTransfers(chain, 5);
  mineTransfers(other, 6);
  await indexer.addChain(other.chainId, (await serve(other)).url);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("far", { ...tokenTransfers, chain_id: other.chainId });
  const after = await addFeed(indexer, "feed", ["coin", "far"]);
  await indexer.startAndWait();
  expect((await after()).sort()).toEqual(["+5", "+6"]);

  const move = `${edit(`chain_id = ${chain.chainId}`, "far")};
    delete from evm.chains where chain_id = ${other.chainId}`;
  expect((await after(move)).sort()).toEqual(["+5", "-6"]);
});

test("pruning is no deletion, and waits for a feed that is behind", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 20, 300);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.insert("evm.feeds", { name: "feed", subscriptions: ["coin"], enabled: false });
  await indexer.startAndWait();
  const wait = () => indexer.sql`call evm.wait('coin', '60 s')`;
  const prune = () => indexer.sql`select evm.prune(${chain.chainId}, 200)`;
  await wait();
  await expect(prune()).rejects.toThrow("feed feed has yet to write the events of block 0");

  await indexer.sql`update evm.feeds set enabled = true`;
  await wait();
  await prune();
  await prune();
  expect(signed(await drain(indexer, "feed"))).toEqual(["+10", "+20", "+300"]);
  expect(await indexer.count("evm_private.feed_blocks, unnest(lines)")).toBe(1);
  expect(await indexer.count("evm_private.feed_events")).toBe(0);

  for (const statement of [edit('arguments = \'{"value": {"gt": 1}}\''), edit("from_block = 1")]) {
    await indexer.sql.unsafe(statement);
    await wait();
    expect(await drain(indexer, "feed")).toEqual([]);
  }
  await indexer.sql.unsafe(edit("from_block = 15"));
  await wait();
  expect(signed(await drain(indexer, "feed"))).toEqual(["-10"]);
});

test("a prune leaves a feed the rows that a reorg may take back", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 100, 101);
  await indexer.subscribe("coin", tokenTransfers);
  const after = await addFeed(indexer, "feed", ["coin"]);
  await indexer.startAndWait();
  expect(await after()).toEqual(["+10", "+100", "+101"]);

  const prune = (before: number) => indexer.sql`select evm.prune(${chain.chainId}, ${before})`;
  await expect(prune(101)).rejects.toThrow("feed feed has sent rows of block 100, which is not");
  await prune(100);
  chain.reorg(99);
  chain.mineEmpty(3);
  await indexer.sql`call evm.wait('coin', '60 s')`;
  expect(signed(await drain(indexer, "feed"))).toEqual(["-101", "-100"]);
});

test("imported rows are events too", async ({ chain, node, indexer, archive, copy }) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 30 });
  await indexer.runUntilIdle();
  await archive.export();

  await copy.addChain(chain.chainId, node.url);
  await copy.subscribe("coin", { ...tokenTransfers, to_block: 30 });
  await copy.insert("evm.feeds", { name: "feed", subscriptions: ["coin"] });
  await archive.importInto(copy);
  await copy.runUntilIdle();
  expect(signed(await drain(copy, "feed"))).toEqual(["+10", "+20"]);
});
