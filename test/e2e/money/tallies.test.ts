import * as fc from "fast-check";
import { type Hex, toHex } from "viem";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { pagesRead } from "../../support/pages.ts";
import {
  alice,
  bob,
  carol,
  scriptedChainId as chainId,
  token,
  transfer,
  transferLog,
} from "../../support/scripted-chain.ts";
import { range } from "../../support/transfers.ts";
import { serveLedger } from "./ledger.ts";

const holders = { dataset: "token_balances", token: [token], from_block: 1 };
const people = [alice, bob, carol];

async function balances(indexer: Indexer) {
  const rows = await indexer.rows("select address, balance from evm.balances");
  return Object.fromEntries(rows.map(({ address, balance }) => [address, balance]));
}

const truth = (ledger, accounts = people) =>
  Object.fromEntries(accounts.map((holder) => [holder, Number(ledger.balanceOf(token, holder))]));

test("reading balances takes no more pages as diffs pile up", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain, 10n ** 6n);
  const accounts = range(1, 50).map((id) => toHex(id, { size: 20 }));
  const round = () =>
    chain.mine({ to: token, logs: accounts.map((to) => transferLog(1, { from: alice, to })) });
  round();
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  const top = `select * from evm.balances where token = evm.address('${token}') order by balance desc limit 5`;
  const portfolio = `select * from evm.balances where address = evm.address('${accounts[7]}')`;
  const before = [await pagesRead(sql, top), await pagesRead(sql, portfolio)];

  for (const _ of range(1, 100)) round();
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual(truth(ledger, [alice, ...accounts]));
  expect(await pagesRead(sql, top)).toBeLessThan(2 * before[0]);
  expect(await pagesRead(sql, portfolio)).toBeLessThan(2 * before[1]);
});

test("balances are right between a landing and its settling", async ({
  indexer,
  node,
  chain,
  sql,
  databaseUrl,
}) => {
  const ledger = serveLedger(node, chain);
  chain.mine(transfer(1));
  const hidden = chain.mine(transfer(20));
  chain.mine(transfer(300));
  chain.mineEmpty(200);
  const forget = node.intercept("eth_getLogs", async (_, next) =>
    (await next()).filter((log: { blockNumber: Hex }) => Number(log.blockNumber) !== hidden),
  );
  await sql`update evm.chains set verify = 'trust' where true`;
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toMatchObject({ [bob]: 1301 });
  forget();

  const settler = connect(databaseUrl, { max: 1 });
  onTestFinished(() => settler.end({ timeout: 0 }));
  const stopSettling = () =>
    settler.unsafe(`begin; select evm_private.take_lock('lookups ${chainId}')`);
  await stopSettling();
  const runner = indexer.start();
  await indexer.reaches("holders", chain.mine(transfer(4)));
  expect(await balances(indexer)).toMatchObject({ [bob]: 1305 });
  await settler`commit`;
  await runner.kill("SIGTERM");
  await indexer.runUntilIdle();

  await sql`select evm.reindex('holders', ${hidden}, ${hidden})`;
  await stopSettling();
  indexer.start();
  await eventually(() => indexer.count("evm.balance_diffs")).toBe(8);
  expect(await balances(indexer)).toEqual(truth(ledger, [alice, bob]));
  expect(await indexer.count("evm_private.unsettled where has_diffs")).toBe(1);
});

test("a newer anchor corrects a balance that had been tallied", async ({
  indexer,
  node,
  chain,
}) => {
  serveLedger(node, chain);
  chain.mine(transfer(10));
  chain.mineEmpty(20);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();

  node.intercept("eth_call", async (_, next) => toHex(BigInt(await next()) + 4n, { size: 32 }));
  await indexer.subscribe("later", { ...holders, address: [bob], from_block: 15 });
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual({ [alice]: 990, [bob]: 1014 });
});

test("balances follow anchors that are edited by hand", async ({ indexer, node, chain, sql }) => {
  serveLedger(node, chain);
  chain.mine(transfer(10));
  chain.mineEmpty(20);
  await indexer.subscribe("holders", holders);
  const isBob = `address = evm.address('${bob}')`;
  for (const [edit, balance] of [
    [`update evm.balance_anchors set balance = 7 where ${isBob}`, 17],
    [
      `insert into evm.balance_anchors (chain_id, block_number, address, token, balance)
       select chain_id, 5, address, token, 50 from evm.balance_anchors where ${isBob}`,
      50,
    ],
    ["delete from evm.balance_anchors where block_number = 5", 17],
    ["truncate evm.balance_anchors", null],
  ] as const) {
    await indexer.runUntilIdle();
    await sql.unsafe(edit);
    expect(await balances(indexer), edit).toMatchObject({ [bob]: balance });
  }
});

test("a tally that is made while a block is evicted counts that block once", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain, 10n ** 6n);
  chain.mine({ to: token, logs: range(1, 2500).map(() => transferLog(1)) });
  const last = chain.mine(transfer(7));
  chain.mineEmpty(200);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  expect(await indexer.count("evm_private.balance_sums")).toBeGreaterThan(0);

  await sql.unsafe(`
    select evm_private.evict_blocks(${chainId}, '{[${last},${last}]}', '{token_balances}');
    select evm_private.drop_tallies(${chainId}, '(,)');
    select evm_private.add_tallies(${chainId})`);
  await indexer.runUntilIdle();
  expect(await balances(indexer)).toEqual(truth(ledger, [alice, bob]));
});

const seed = Number(process.env.PG_EVM_SEED ?? 3);

test(`balances are the node's after each of a series of changes, seed ${seed}`, async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain);
  chain.mine(transfer(1), transfer(1, { to: carol }));
  chain.mineEmpty(150);
  await indexer.subscribe("holders", holders);
  await indexer.subscribe("bob", { ...holders, address: [bob] });
  await indexer.runUntilIdle();

  let pruned = 1;
  const move = (n: number) => transfer(n, { from: people[n % 3], to: people[(n >> 2) % 3] });
  const steps = {
    mine: (n) => chain.mine(move(n), move(n + 5)),
    reorg(n) {
      chain.reorg(chain.head - 1 - (n % 2));
      chain.mine(move(n));
      chain.mineEmpty(2);
      chain.mine(move(n + 1));
    },
    reindex: (n) => sql`select evm.reindex('holders', ${chain.head - (n % 4)}, ${chain.head})`,
    async prune(n) {
      pruned += n % 5;
      await sql`select evm.prune(${chainId}, ${pruned})`;
    },
    pause: () => sql`update evm.subscriptions set enabled = not enabled where name = 'bob'`,
  };
  const step = fc.tuple(fc.constantFrom("mine", ...Object.keys(steps)), fc.nat(30));
  indexer.start();
  for (const [name, n] of await fc.sample(step, { seed, numRuns: 25, unbiased: true })) {
    await steps[name](n);
    await indexer.reaches("holders", chain.head);
    await eventually(() => indexer.rows(`select evm_private.lookups_due(${chainId})`)).toEqual([
      { lookups_due: false },
    ]);
    await eventually(() => indexer.status("holders")).toMatchObject({ state: "live" });
    expect(await balances(indexer), `${name} ${n}`).toEqual(truth(ledger));
  }
  expect(await indexer.count("evm_private.accounts where tally is not null")).toBeGreaterThan(2);
});
