import { type Hex, toHex, zeroAddress } from "viem";
import { expect } from "vitest";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import {
  alice,
  bob,
  carol,
  scriptedChainId as chainId,
  otherToken,
  token,
  transfer,
  transferLog,
} from "../../support/scripted-chain.ts";
import { execute, ownerRole } from "../../support/server.ts";
import { serveLedger } from "./ledger.ts";

const holders = { dataset: "token_balances", token: [token] };

/** Leaves the anchors' calls alone on the bill. */
const withoutSamples = ({ sql }: Indexer) => sql`update evm.chains set balance_sample_size = 0`;

async function balances(indexer: Indexer) {
  const rows = await indexer.rows("select address, balance from evm.balances");
  return Object.fromEntries(rows.map(({ address, balance }) => [address, balance]));
}

async function history(indexer: Indexer, holder: Hex, blocks: number[]) {
  const rows = await indexer.rows(
    `select evm.balance_at(${chainId}, '${holder}', block, '${token}') from unnest(array[${blocks}]) as block`,
  );
  return rows.map((row) => row.balance_at);
}

test("each holder is asked once, just before the start", async ({ indexer, node, chain }) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(5, transfer(1));
  chain.mineAt(12, transfer(10), transfer(3, { token: otherToken }));
  chain.mineAt(200, transfer(100, { from: bob, to: carol }));
  await withoutSamples(indexer);
  await indexer.subscribe("holders", { ...holders, from_block: 10 });
  await indexer.subscribe("overlap", { ...holders, from_block: 10, address: [bob] });
  await indexer.runUntilIdle();

  expect(await balances(indexer)).toEqual({ [alice]: 989, [bob]: 911, [carol]: 1100 });
  expect(await history(indexer, bob, [8, 9, 11, 12, 199, 200, 201])).toEqual([
    null,
    1001,
    1001,
    1011,
    1011,
    911,
    null,
  ]);
  expect(ledger.balanceCalls().map(({ params }) => Number(params[1]))).toEqual([9, 9, 9]);
  expect((await indexer.status("holders")).problem ?? "").not.toContain("anchor");
});

test("a token that is younger than the subscription needs no balanceOf", async ({
  indexer,
  node,
  chain,
}) => {
  const ledger = serveLedger(node, chain, 0n);
  ledger.deployedAt = 3;
  chain.mineAt(3, transfer(50, { from: zeroAddress, to: alice }), transfer(20));
  await withoutSamples(indexer);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();

  expect(await balances(indexer)).toEqual({ [alice]: 30, [bob]: 20 });
  expect(await history(indexer, carol, [3])).toEqual([0]);
  expect(await history(indexer, zeroAddress, [3])).toEqual([null]);
  expect(ledger.balanceCalls()).toEqual([]);
  expect(node.callsTo("eth_getCode")).toHaveLength(1);
});

test("a balance across a gap is NULL until the gap is filled", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  serveLedger(node, chain);
  for (const block of [10, 20, 30]) chain.mineAt(block, transfer(block));
  chain.mineEmpty(100);
  await indexer.subscribe("holders", { ...holders, from_block: 1 });
  const heal = node.intercept("eth_getLogs", ({ params: [filter] }, next) => {
    if (Number(filter.fromBlock) > 20 || Number(filter.toBlock) < 20) return next();
    throw new RpcFailure(-32000, "internal error");
  });
  indexer.start();

  chain.mine(transfer(1));
  await eventually(() =>
    indexer.rows("select distinct block_number, balance from evm.balances"),
  ).toEqual([{ block_number: 131, balance: null }]);
  await eventually(() => indexer.count("evm.balance_anchors")).toBe(2);
  expect(await history(indexer, bob, [20, 131])).toEqual([null, null]);

  heal();
  await sql`select evm.retry('holders')`;
  await eventually(() => history(indexer, bob, [20, 131])).toEqual([1030, 1061]);
});

test("separate ranges get an anchor each, and an edit gets a new one", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  serveLedger(node, chain);
  for (const block of [10, 20, 30]) chain.mineAt(block, transfer(block));
  await indexer.subscribe("holders", { ...holders, from_block: 25 });
  await indexer.runUntilIdle();
  await sql`select evm.backfill('holders', 5, 15)`;
  await indexer.runUntilIdle();
  expect(await history(indexer, bob, [4, 15, 20, 24, 30])).toEqual([1000, 1010, null, 1030, 1060]);

  await sql`update evm.subscriptions set from_block = 28, address = ${[bob]}`;
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual({ [bob]: 1060 });

  await sql`delete from evm.subscriptions`;
  expect(await balances(indexer)).toEqual({});
});

test("without old state, balances are counted back from a recent block", async ({
  indexer,
  node,
  chain,
}) => {
  const ledger = serveLedger(node, chain);
  for (const block of [10, 20, 300]) chain.mineAt(block, transfer(block));
  ledger.oldestState = 290;
  chain.mineEmpty(3);
  await indexer.sql`update evm.chains set confirmations = 3`;
  await indexer.subscribe("holders", { ...holders, from_block: 5 });
  await indexer.runUntilIdle();

  expect(await history(indexer, bob, [4, 10, 299, 300])).toEqual([1000, 1010, 1030, 1330]);
  expect((await indexer.status("holders")).problem ?? "").not.toContain("anchor");
});

test("a missing anchor blocks nothing, and is shown", async ({ indexer, node, chain, sql }) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(10, transfer(10));
  chain.mineEmpty(300);
  ledger.oldestState = 290;
  await indexer.subscribe("holders", { ...holders, from_block: 5, to_block: 20 });
  await indexer.runUntilIdle();

  expect(await indexer.count("evm.balance_diffs")).toBe(2);
  expect(await balances(indexer)).toEqual({ [alice]: null, [bob]: null });
  expect(await indexer.status("holders")).toMatchObject({
    state: "complete",
    problem: expect.stringContaining("no anchor"),
  });

  await sql`update evm.subscriptions set to_block = null`;
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual({ [alice]: 990, [bob]: 1010 });
  expect((await indexer.status("holders")).problem ?? "").not.toContain("anchor");
});

test("an anchor at an orphaned block is asked for again", async ({ indexer, node, chain }) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(10, transfer(10));
  chain.mineAt(100, transfer(1), transfer(2, { to: carol }));
  ledger.oldestState = 90;
  await indexer.subscribe("holders", { ...holders, from_block: 5 });
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual({ [alice]: 987, [bob]: 1011, [carol]: 1002 });

  chain.reorg(99);
  chain.mine(transfer(500));
  chain.mine();
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual({ [alice]: 490, [bob]: 1510 });
});

test("an answer from another fork is not kept", async ({ indexer, node, chain }) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(100, transfer(1));
  ledger.oldestState = 90;
  await indexer.subscribe("holders", { ...holders, from_block: 5 });
  const stop = node.intercept("eth_call", (call, next) => {
    if (!call.params[0].data.startsWith("0x70a08231")) return next();
    stop();
    chain.reorg(99);
    chain.mine(transfer(500));
    chain.mine();
    return toHex(77, { size: 32 });
  });
  indexer.start();

  await eventually(() => balances(indexer)).toEqual({ [alice]: 500, [bob]: 1500 });
});

test("watchlist members have balances from their own block on", async ({
  indexer,
  node,
  chain,
}) => {
  serveLedger(node, chain);
  for (const block of [10, 20, 30]) chain.mineAt(block, transfer(block));
  await indexer.insert("evm.watchlist_addresses", { watchlist: "users", address: alice });
  await indexer.subscribe("users", { ...holders, from_block: 5, watchlist: "users" });
  await indexer.runUntilIdle();
  await indexer.insert("evm.watchlist_addresses", {
    watchlist: "users",
    address: bob,
    from_block: 15,
  });
  await indexer.insert("evm.watchlist_addresses", {
    watchlist: "users",
    address: carol,
    from_block: 31,
  });
  expect(await history(indexer, bob, [30])).toEqual([null]);
  chain.mine();
  await indexer.runUntilIdle();

  expect(await balances(indexer)).toEqual({ [alice]: 940, [bob]: 1060, [carol]: 1000 });
  expect(await history(indexer, bob, [13, 14, 20])).toEqual([null, 1010, 1030]);
});

test.for([0, 3])(
  "pruning keeps balances right for a token deployed at block %i",
  async (deployedAt, { indexer, node, chain, sql }) => {
    const ledger = serveLedger(node, chain, deployedAt ? 0n : 1000n);
    ledger.deployedAt = deployedAt;
    chain.mineAt(3, transfer(500, { from: zeroAddress, to: alice }));
    for (const block of [10, 20, 30]) chain.mineAt(block, transfer(block));
    chain.mineEmpty(100);
    await indexer.subscribe("holders", { ...holders, from_block: 1 });
    await indexer.runUntilIdle();
    const asked = ledger.balanceCalls().length;
    const truth = (holder: Hex, block?: number) => Number(ledger.balanceOf(token, holder, block));

    await sql`select evm.prune(${chainId}, 15)`;
    expect(await history(indexer, bob, [2, 13, 14, 30])).toEqual([
      null,
      null,
      truth(bob, 14),
      truth(bob, 30),
    ]);

    await sql`select evm.prune(${chainId}, 40)`;
    chain.mine(transfer(7, { to: carol }));
    await indexer.runUntilIdle();
    expect(await indexer.count("evm.balance_diffs")).toBe(2);
    expect(await balances(indexer)).toEqual({
      [alice]: truth(alice),
      [bob]: truth(bob),
      [carol]: truth(carol),
    });
    expect(ledger.balanceCalls().length - asked).toBe(deployedAt ? 0 : 1);
  },
);

test("a busy account's partial sums follow a reindex and a reorg", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain, 10n ** 9n);
  const busyBlock = (value: number) =>
    chain.mine({ to: token, logs: Array.from({ length: 400 }, () => transferLog(value)) });
  for (let block = 1; block <= 12; block++) busyBlock(block);
  const forget = node.intercept("eth_getLogs", async (_, next) =>
    (await next()).filter((log: { blockNumber: Hex }) => Number(log.blockNumber) !== 5),
  );
  await indexer.subscribe("holders", { ...holders, from_block: 1 });
  await indexer.runUntilIdle();
  expect(await indexer.count("evm_private.balance_sums")).toBeGreaterThan(3);

  forget();
  await sql`select evm.reindex('holders', 5, 5)`;
  chain.reorg(9);
  for (const value of [50, 60, 70, 80]) busyBlock(value);
  await indexer.runUntilIdle();

  const blocks = Array.from({ length: 14 }, (_, block) => block);
  expect(await history(indexer, bob, blocks)).toEqual(
    blocks.map((block) => Number(ledger.balanceOf(token, bob, block))),
  );
});

test("reconcile shows what a rebasing token did without a log", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  serveLedger(node, chain);
  chain.mineAt(10, transfer(10));
  await indexer.subscribe("holders", { ...holders, from_block: 5 });
  await indexer.runUntilIdle();
  node.intercept("eth_call", async ({ params }, next) =>
    params[0].data.endsWith(bob.slice(2)) ? toHex(BigInt(await next()) + 4n, { size: 32 }) : next(),
  );

  expect(await indexer.rows(`select evm.reconcile(${chainId})`)).toEqual([{ reconcile: 2 }]);
  await indexer.runUntilIdle();
  expect(
    await indexer.rows(
      "select address, derived_balance, node_balance, difference from evm.balance_checks order by 1",
    ),
  ).toEqual([
    { address: bob, derived_balance: 1010, node_balance: 1014, difference: 4 },
    { address: alice, derived_balance: 990, node_balance: 990, difference: 0 },
  ]);
  expect(await balances(indexer)).toEqual({ [alice]: 990, [bob]: 1010 });
  expect((await indexer.status("holders")).problem).toContain("evm.balance_checks");
  await expect(sql`select evm.reconcile(404)`).rejects.toThrow("chain 404 is not in");
});

test("a reader gets balances under any search_path", async ({
  indexer,
  node,
  chain,
  sql,
  superuserUrl,
}) => {
  serveLedger(node, chain);
  chain.mineAt(10, transfer(10));
  await indexer.subscribe("holders", { ...holders, from_block: 5 });
  await indexer.runUntilIdle();
  const reader = `reader_${crypto.randomUUID().slice(0, 8)}`;
  await execute(superuserUrl, `create role ${reader}; grant ${reader} to ${ownerRole}`);
  await sql`select evm.grant_read(${reader})`;

  const rows = await sql.begin(async (transaction) => {
    await transaction.unsafe(`set local role ${reader}; set local search_path = ''`);
    return transaction`
      select balance, evm.balance_at(chain_id, evm.hex(address), 9, token) as before
      from evm.balances
      where address = evm.address(${bob}::text)`;
  });
  expect([...rows]).toEqual([{ balance: "1010", before: "1000" }]);
});
