import { getAddress, pad, toHex } from "viem";
import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  token,
  transfer,
  transferAbi,
} from "../../support/scripted-chain.ts";
import { storedValues } from "../../support/transfers.ts";

const logCalls = (node) => node.calls.filter(({ method }) => method === "eth_getLogs");

test("a new address is backfilled alone, from its own block, and leaves with its rows", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  for (const block of [10, 20, 30]) {
    chain.mineAt(block, transfer(block), transfer(block + 1, { token: otherToken }));
  }
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, to_block: 90 });
  await indexer.runUntilIdle();
  expect(logCalls(node)).toEqual([]);

  await indexer.insert("evm.watchlist_addresses", {
    watchlist: "coins",
    address: ` ${getAddress(token)}`,
  });
  await indexer.runUntilIdle();
  node.calls.length = 0;
  await indexer.insert("evm.watchlist_addresses", {
    watchlist: "coins",
    address: otherToken,
    from_block: 15,
  });
  expect(await indexer.status("coin")).toMatchObject({ state: "backfilling", indexed_through: 14 });
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual([10, 20, 21, 30, 31]);
  expect(logCalls(node).map(({ params }) => params[0])).toMatchObject([
    { address: [otherToken], fromBlock: toHex(15), toBlock: toHex(90) },
  ]);

  await sql`update evm.watchlist_addresses set from_block = 25 where address = ${otherToken}`;
  expect(await storedValues(indexer)).toEqual([10, 20, 30, 31]);
  await sql`delete from evm.watchlist_addresses where address_bytes = evm.address(${token})`;
  expect(await storedValues(indexer)).toEqual([31]);
  expect(await indexer.count("evm_decoded.coin")).toBe(1);
});

test("an address that joins while a job is on its way is not missed", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  chain.mineEmpty(200);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, to_block: 90 });
  let joined: Promise<void> | undefined;
  node.intercept("eth_getLogs", async (_, next) => {
    joined ??= indexer.insert("evm.watchlist_addresses", {
      watchlist: "coins",
      address: otherToken,
    });
    await joined;
    return next();
  });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2]);
});

test("a small list goes to the node, and a large one is matched in SQL, for any dataset", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mine(
    transfer(1, { from: carol, to: bob }),
    transfer(2, { from: carol, to: alice }),
    { from: carol, to: bob, value: 3n },
    { from: carol, to: alice, value: 4n },
  );
  chain.mineBlock({ withdrawals: [bob, alice].map((address) => ({ address, gwei: 1n })) });
  chain.mineEmpty(200);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "users", address: bob });
  await indexer.subscribe("small", { dataset: "token_transfers", watchlist: "users", to_block: 5 });
  await indexer.runUntilIdle();
  expect(logCalls(node)).not.toEqual([]);
  for (const { params } of logCalls(node)) expect(params[0].topics.at(-1)).toEqual([pad(bob)]);

  await sql`
    insert into evm.watchlist_addresses (watchlist, address)
    select 'many', 'ff' || lpad(to_hex(n), 38, '0') from generate_series(1, 5000) as n
    union all select 'many', ${bob}
  `;
  node.calls.length = 0;
  await indexer.subscribe("token_transfers", {
    dataset: "token_transfers",
    watchlist: "many",
    to_block: 5,
  });
  await indexer.runUntilIdle();
  expect(logCalls(node).map(({ params }) => params[0].topics.length)).toEqual([1]);

  const others = ["transactions", "traces", "native_transfers", "withdrawals"];
  for (const dataset of others)
    await indexer.subscribe(dataset, { dataset, watchlist: "many", to_block: 5 });
  await indexer.runUntilIdle();
  for (const name of ["small", "token_transfers", ...others]) {
    expect([name, await indexer.count(`evm_decoded.${name}`)]).toEqual([name, 1]);
  }
  expect(await indexer.count("evm.token_transfers")).toBe(1);
});

test("a bad address is refused with its value", async ({ indexer }) => {
  const row = { watchlist: "users", address: "0x1234" };
  await expect(indexer.insert("evm.watchlist_addresses", row)).rejects.toThrow("0x1234");
});

test("an open transaction that adds an address holds up no block", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi });
  indexer.start();

  await sql.begin(async (open) => {
    await open`insert into evm.watchlist_addresses (watchlist, address) values ('coins', ${otherToken})`;
    await indexer.reaches("coin", chain.mine(transfer(1), transfer(2, { token: otherToken })));
  });
  await eventually(() => storedValues(indexer)).toEqual([1, 2]);
});

test("a reindex beside a catch-up leaves the older members' rows alone", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  chain.mineEmpty(200);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, to_block: 90 });
  await indexer.subscribe("quiet", { address: [alice], to_block: 90 });
  await indexer.runUntilIdle();

  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: otherToken });
  await sql`select evm.reindex('quiet', 0, 90)`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2]);
});

test("a new member's rows are decoded though another subscription stored them", async ({
  chain,
  node: _,
  indexer,
}) => {
  chain.mineAt(10, transfer(1));
  chain.mineEmpty(200);
  const abi = `${transferAbi}\nevent Sync(uint112 reserve0, uint112 reserve1)`;
  await indexer.subscribe("everything", { abi: transferAbi, to_block: 90 });
  await indexer.subscribe("coin", { watchlist: "coins", abi, to_block: 90 });
  await indexer.runUntilIdle();

  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1]);
});

test("an address that joins during a reindex keeps the rows that others stored", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  chain.mineEmpty(200);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, to_block: 90 });
  await indexer.subscribe("other", { address: [otherToken], abi: transferAbi, to_block: 90 });
  await indexer.runUntilIdle();

  let joined: Promise<void> | undefined;
  node.intercept("eth_getLogs", async (_, next) => {
    joined ??= indexer.insert("evm.watchlist_addresses", {
      watchlist: "coins",
      address: otherToken,
    });
    await joined;
    return next();
  });
  await sql`select evm.reindex('coin', 0, 90)`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2]);
  expect(await storedValues(indexer, "other")).toEqual([2]);
});

test("a new address waits for no chain that does not use its list", async ({ indexer, sql }) => {
  await indexer.addChain(1);
  await indexer.addChain(10);
  await indexer.subscribe("coin", { watchlist: "coins" });
  await indexer.subscribe("elsewhere", { chain_id: 10 });

  await sql.begin(async (editing) => {
    await editing`update evm.subscriptions set priority = 1 where name = 'elsewhere'`;
    await sql.begin(async (adding) => {
      await adding`set local lock_timeout = '1s'`;
      await adding`insert into evm.watchlist_addresses (watchlist, address) values ('coins', ${token})`;
    });
  });
  expect(await indexer.count("evm.watchlist_addresses")).toBe(1);
});

test.for([
  ["small beside the blocks' logs", 0],
  ["large beside them", 20_000],
] as const)(
  "members count from their own first block, in a list that is %s",
  async ([, others], { chain, node: _node, indexer, sql }) => {
    const tokens = [1, 2, 3, 4, 5].map((serial) => pad(toHex(serial), { size: 20 }));
    const firstBlocks = [null, 10, 11, 20, 21];
    for (const block of [9, 10, 11, 19, 20]) {
      chain.mineAt(block, ...tokens.map((token, index) => transfer(10 * block + index, { token })));
    }
    chain.mineEmpty(200);
    await sql`
    insert into evm.watchlist_addresses (watchlist, address)
    select 'coins', 'ff' || lpad(to_hex(serial), 38, '0') from generate_series(1, ${others}) serial
  `;
    for (const [index, address] of tokens.entries()) {
      const member = { address, from_block: firstBlocks[index] };
      await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", ...member });
      await indexer.insert("evm.watchlist_addresses", { watchlist: "others", address });
    }
    await indexer.subscribe("coin", {
      watchlist: "coins",
      abi: transferAbi,
      from_block: 10,
      to_block: 20,
    });
    await indexer.runUntilIdle();

    const expected = [100, 101, 110, 111, 112, 190, 191, 192, 200, 201, 202, 203];
    expect(await storedValues(indexer)).toEqual(expected);
    expect(await indexer.count("evm.logs")).toBe(expected.length);
  },
);
