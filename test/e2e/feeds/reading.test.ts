import pg from "pg";
import {
  encodeAbiParameters,
  encodeFunctionData,
  parseAbi,
  parseAbiParameters,
  toEventSelector,
} from "viem";
import { expect } from "vitest";
import { readFeed } from "../../../runner/index.ts";
import { runCli } from "../../support/cli.ts";
import { drain, expectMirrored, feedStatus, Mirror, signed } from "../../support/feeds.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  type ScriptedChain,
  token,
  transfer,
  transferLog,
} from "../../support/scripted-chain.ts";
import { range, tokenTransfers } from "../../support/transfers.ts";

/** Gives the feed `coins` one block of transfers, whose values are 1 to `count`. */
async function addCoins(chain: ScriptedChain, indexer: Indexer, count: number) {
  chain.mine({ to: token, logs: range(1, count).map((value) => transferLog(value)) });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.insert("evm.feeds", { name: "coins", subscriptions: ["coin"] });
}

test("an event has every column, with bytes as hex and big integers as strings", async ({
  chain,
  node: _,
  indexer,
}) => {
  const wide = range(1, 120).map((place) => `uint8 n${place}`);
  const types = `uint256 big, int64 small, bool yes, string note, bytes blob, address[] many,
    int64[] few, (uint256 id, address who) pair, ${wide}`.replace(/\s+/g, " ");
  const note = 'tab\t, line\n, "quote", \\, %s, é';
  const pair = { id: 2n ** 70n, who: bob };
  const values = [2n ** 255n, -(2n ** 62n), true, note, "0x", [alice], [2n ** 60n], pair];
  const data = encodeAbiParameters(parseAbiParameters(types), [...values, ...range(1, 120)]);
  const abi = `event Odd(${types})`;
  chain.mine({ to: token, logs: [{ address: token, topics: [toEventSelector(abi)], data }] });
  await indexer.subscribe("as_bytes", { abi });
  await indexer.subscribe("as_hex", { abi, hex: true });
  await indexer.insert("evm.feeds", { name: "odd", subscriptions: ["as_bytes", "as_hex"] });
  await indexer.sql.unsafe(`do $$ begin
    execute format('alter database %I set timezone = ''Asia/Tokyo''', current_database()); end $$`);
  await indexer.runUntilIdle();

  const { stdout } = await runCli(["status"], indexer);
  expect(stdout).toContain("feed odd is idle, with a backlog of 2");
  const [first, second] = await drain(indexer, "odd");
  const { log_fingerprint } = first.data;
  expect(first).toEqual({
    position: 1,
    action: "insert",
    key: `as_bytes_odd:${chain.chainId}:1:0:${log_fingerprint}`,
    subscription: "as_bytes",
    table_name: "as_bytes_odd",
    chain_id: chain.chainId,
    block_number: 1,
    data: {
      chain_id: chain.chainId,
      block_number: 1,
      block_time: new Date(1000 * chain.timeOf(1)).toISOString().replace(".000Z", "+00:00"),
      tx_index: 0,
      log_index: 0,
      log_fingerprint,
      tx_hash: chain.logs()[0].transactionHash,
      address: token,
      big: `${2n ** 255n}`,
      small: `${-(2n ** 62n)}`,
      yes: true,
      note,
      blob: "0x",
      many: [alice],
      few: [`${2n ** 60n}`],
      pair: { id: `${2n ** 70n}`, who: bob },
      ...Object.fromEntries(range(1, 120).map((place) => [`n${place}`, `${place}`])),
    },
  });
  expect(second.data).toEqual(first.data);
});

test("a call's argument named logIndex keeps its digits", async ({ chain, node: _, indexer }) => {
  const abi = "function claim(int64 logIndex)";
  const index = 2n ** 60n + 1n;
  chain.mine({ to: token, input: encodeFunctionData({ abi: parseAbi([abi]), args: [index] }) });
  await indexer.subscribe("claims", { dataset: "transactions", abi });
  await indexer.insert("evm.feeds", { name: "feed", subscriptions: ["claims"] });
  await indexer.runUntilIdle();
  expect(await drain(indexer, "feed")).toMatchObject([{ data: { log_index: `${index}` } }]);
});

test("the view of every dataset can be a feed", async ({ chain, node, indexer }) => {
  node.intercept("eth_call", () => "0x");
  node.intercept("eth_getBalance", () => "0x0");
  chain.mineBlock({
    transactions: [
      { ...transfer(5), calls: [{ to: bob, value: 3n }] },
      { type: "CREATE", input: "0x60" },
    ],
    withdrawals: [{ address: bob, gwei: 2n }],
  });
  const datasets = `blocks transactions receipts logs traces withdrawals contracts native_transfers
    token_transfers native_balances token_balances`.split(/\s+/);
  for (const dataset of datasets) await indexer.subscribe(dataset, { dataset, from_block: 1 });
  await indexer.insert("evm.feeds", { name: "whole", subscriptions: datasets });
  await indexer.runUntilIdle();

  const mirror = new Mirror();
  await expectMirrored(indexer, "whole", mirror);
  const tables = mirror.events.map(({ table_name }) => table_name);
  expect([...new Set(tables)].sort()).toEqual(datasets.sort());
  expect(tables[0]).toBe("blocks");
  expect(tables.lastIndexOf("logs")).toBeLessThan(tables.indexOf("withdrawals"));
});

test("readers that crash and compete get each event once, and hold up no writing", async ({
  chain,
  node: _,
  indexer,
}) => {
  const { sql } = indexer;
  await addCoins(chain, indexer, 1100);
  await sql`create table applied (id serial, value integer)`;
  indexer.start();
  indexer.start();
  await eventually(() => feedStatus(indexer, "coins")).toMatchObject({ backlog: 1100 });

  const apply = (tx, most: number) => tx`
    with event as materialized (select * from evm.read_feed('Coins', ${most})),
    stored as (
      insert into applied (value) select (data ->> 'value')::integer from event order by position)
    select evm.ack_feed('coins', max(position)) from event`;
  const crash = sql.begin(async (tx) => {
    await apply(tx, 300);
    chain.mine(transfer(1101));
    await eventually(() => feedStatus(indexer, "coins")).toMatchObject({ backlog: 1101 });
    throw new Error("crash");
  });
  await expect(crash).rejects.toThrow("crash");

  async function read(most: number) {
    while ((await apply(sql, most))[0].ack_feed > 0);
  }
  await Promise.all([7, 31, 64].map(read));
  const applied = await indexer.rows("select value from applied order by id");
  expect(applied.map(({ value }) => value)).toEqual(range(1, 1101));
  expect(await indexer.rows("select evm.ack_feed('coins', 9)")).toEqual([{ ack_feed: 0 }]);
  expect(await feedStatus(indexer, "coins")).toMatchObject({ position: 1101, backlog: 0 });
});

test("events that wait are kept when their block changes", async ({ chain, node: _, indexer }) => {
  const { sql } = indexer;
  await addCoins(chain, indexer, 3);
  await indexer.startAndWait();
  await sql`call evm.wait('coin')`;
  await sql`select evm.ack_feed('coins', 1)`;
  await sql`update evm.subscriptions set arguments = '{"value": {"ne": 2}}'`;
  await sql`call evm.wait('coin')`;
  expect(signed(await drain(indexer, "coins"))).toEqual(["+2", "+3", "-2"]);
});

test("the iterator acknowledges only work that is done", async ({ chain, node: _, indexer }) => {
  const { sql, databaseUrl } = indexer;
  await addCoins(chain, indexer, 5);
  await indexer.startAndWait();
  await sql`call evm.wait('coin')`;
  async function take(options: Parameters<typeof readFeed>[1], act = (_value: string) => {}) {
    const events: unknown[] = [];
    for await (const event of readFeed<{ value: string }>("coins", options)) {
      act(event.data.value);
      events.push(event);
    }
    return signed(events);
  }

  const client = new pg.Client(databaseUrl);
  await client.connect();
  await expect(take({ transaction: client })).rejects.toThrow("transaction is not open");
  await client.query("begin");
  expect(await take({ transaction: client, maxRows: 2 })).toEqual(["+1", "+2"]);
  await client.end();
  expect(await sql.begin((tx) => take({ transaction: tx, maxRows: 2 }))).toEqual(["+1", "+2"]);

  const failing = take({ databaseUrl }, (value) => {
    if (value === "4") throw new Error("no luck");
  });
  await expect(failing).rejects.toThrow("no luck");

  const stop = new AbortController();
  const rest = await take({ databaseUrl, signal: stop.signal }, (value) => {
    if (value === "5") chain.mine(transfer(6), transfer(7));
    if (value === "6") stop.abort();
  });
  expect(rest).toEqual(["+4", "+5", "+6"]);
  expect(signed(await drain(indexer, "coins"))).toEqual(["+7"]);
});

test("a feed that lacks a table says so, and takes nothing back", async ({
  chain,
  node: _,
  indexer,
}) => {
  await addCoins(chain, indexer, 2);
  await indexer.startAndWait();
  await indexer.sql`call evm.wait('coin')`;
  await indexer.sql.unsafe(
    "drop table evm_decoded.coin_transfer; update evm.feeds set from_block = 1",
  );
  await eventually(() => feedStatus(indexer, "coins")).toMatchObject({
    state: "failing",
    problem: expect.stringContaining("evm_decoded.coin_transfer is missing. Any UPDATE"),
  });

  await indexer.sql`update evm.subscriptions set priority = 1`;
  await indexer.sql`call evm.wait('coin')`;
  const mirror = new Mirror();
  await expectMirrored(indexer, "coins", mirror);
  expect(signed(mirror.events)).toEqual(["+1", "+2"]);
});

test("bad input is refused, and no error quotes a secret", async ({ indexer }) => {
  await indexer.addChain(1);
  await indexer.subscribe("coin");
  await indexer.subscribe("pool", { dataset: "pending_transactions", from_block: null });
  const good = { name: "good", subscriptions: ["coin"], url: "https://a:hunter2@app.example" };
  for (const [columns, message] of [
    [{ name: "two words" }, "cannot be the name of a feed"],
    [{ name: null }, "cannot be the name of a feed"],
    [{ subscriptions: [] }, "names no subscription"],
    [{ subscriptions: ["con"] }, "subscription 'con' does not exist"],
    [{ subscriptions: ["pool"] }, "reads the mempool"],
    [{ subscriptions: Array(1001).fill("coin") }, "more than 1000 values"],
    [{ from_block: -1 }, "out of range"],
    [{ url: "wss://hunter2.example" }, "does not start with http"],
    [{ url: "https://app.example/$EVM_hunter2" }, "feed url or headers use a variable"],
    [{ secret: "hunter2" }, "is not whsec_"],
    [{ headers: { a: "hunter2\r\nb: c" } }, "one-line ASCII"],
    [{ headers: { "Webhook-Id": "hunter2" } }, "sets itself"],
    [{ max_body_bytes: 10 }, "max_body_bytes is 10"],
  ] as const) {
    const error = await indexer.insert("evm.feeds", { ...good, ...columns }).catch((e) => e);
    expect(error?.message).toContain(message);
    expect(JSON.stringify({ ...error, message: error.message })).not.toContain("hunter2");
  }

  await indexer.insert("evm.feeds", { ...good, name: " Good ", url: null, enabled: null });
  for (const [statement, message] of [
    ["update evm.feeds set name = 'better'", "cannot be renamed"],
    ["truncate evm.feeds", "cannot be truncated"],
    ["select evm.read_feed('bad')", "feed 'bad' does not exist"],
    ["select evm.read_feed('good', 0)", "cannot read 0 events"],
    ["select evm.ack_feed('good', 1)", "has no event at position 1"],
  ]) {
    await expect(indexer.sql.unsafe(statement)).rejects.toThrow(message);
  }
});
