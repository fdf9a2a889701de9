import { type Hex, toHex, zeroAddress } from "viem";
import { expect } from "vitest";
import { tokenContract } from "../../support/contracts.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { RpcFailure, type RpcServer } from "../../support/rpc-server.ts";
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
import { range } from "../../support/transfers.ts";
import { native, serveLedger } from "./ledger.ts";

const holders = { dataset: "token_balances", token: [token], from_block: 5 };
const account = (id: number) => toHex(id, { size: 20 });
const crowd = range(1, 60).map(account);

const checks = (indexer: Indexer, columns = "address, difference, first_differing_block") =>
  indexer.rows(`select ${columns} from evm.balance_checks order by address, token, block_number`);
const problem = async (indexer: Indexer, name = "holders") =>
  (await indexer.status(name)).problem ?? "";
const isDue = async (indexer: Indexer) =>
  (await indexer.rows(`select evm_private.lookups_due(${chainId})`))[0].lookups_due;
const passTime = (indexer: Indexer) =>
  indexer.sql`update evm_private.account_scans set sampled_at = sampled_at - interval '1 hour'`;

/** From a block on, the node gives 4 more than the logs say, to one holder or to all. */
function rebase(node: RpcServer, from: number, holder?: Hex) {
  return node.intercept("eth_call", async ({ params: [{ to, data }, block] }, next) => {
    const answer = await next();
    const applies = to === token && Number(block) >= from && data.endsWith(holder?.slice(2) ?? "");
    return applies ? toHex(BigInt(answer) + 4n, { size: 32 }) : answer;
  });
}

test("coin that no rule explains is found, with its block, though the account never moved", async ({
  indexer,
  anvil,
  sql,
}) => {
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "forward", [alice], { value: 9n });
  await anvil.mine(20);
  // Anvil changes the state of the newest block.
  await anvil.request("anvil_setBalance", bob, toHex(77));
  await anvil.mine(20);
  const atNode = await Promise.all(
    range(0, await anvil.head()).map((block) =>
      anvil.client.getBalance({ address: bob, blockNumber: BigInt(block) }),
    ),
  );
  const block = atNode.indexOf(77n);
  expect(block).toBeGreaterThan(20);

  await indexer.addChain(anvil.chainId, anvil.url);
  const address = [anvil.accounts[0], alice, bob];
  await indexer.subscribe("ether", { dataset: "native_balances", address, search: "every_block" });
  await indexer.startAndWait();
  await sql`call evm.wait('ether')`;
  expect(await problem(indexer, "ether")).toContain("differ from the node's");

  await eventually(() => problem(indexer, "ether")).toContain(
    `the native balance of ${bob} first differs in block ${block}`,
  );
  expect(await checks(indexer, "address, token, difference, automatic")).toEqual([
    { address: bob, token: native, difference: 77, automatic: true },
  ]);
  const metrics = await sql`
    select name, value from evm_private.metrics() where name like '%balance%' order by name`;
  expect(metrics.map(Object.values)).toEqual([
    ["pg_evm_balance_differences", 1],
    ["pg_evm_balances_sampled_total", 3],
    ["pg_evm_balances_unanswered_total", 0],
  ]);
});

test("a sample is small, spread, regular and explained, and can be turned off", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain);
  const minted = account(999);
  const logs = crowd.map((to) => transferLog(1, { to }));
  chain.mineAt(10, { to: token, logs }, transfer(1, { from: zeroAddress, to: minted }));
  chain.mineAt(20, transfer(1, { token: otherToken }));
  await sql`update evm.chains set balance_sample_size = 6`;
  await indexer.subscribe("holders", { ...holders, token: [token, otherToken] });
  const explained = () =>
    indexer.rows(`
      select phase, calls from evm.explain('holders')
      where method = 'eth_call' and why like '%sample%'`);
  expect(await explained()).toEqual([
    { phase: "each day", calls: 6 * 144 },
    { phase: "lookups", calls: 6 },
  ]);
  async function sampled() {
    node.calls.length = 0;
    await indexer.runUntilIdle();
    return ledger
      .balanceCalls()
      .filter(({ params }) => Number(params[1]) >= holders.from_block)
      .map(({ params: [{ to, data }] }) => `${to} 0x${data.slice(-40)}`);
  }

  const first = await sampled();
  expect(new Set(first).size).toBe(6);
  expect(first).toEqual(expect.arrayContaining([`${token} ${minted}`, `${otherToken} ${bob}`]));
  chain.mine();
  expect(await sampled()).toEqual([]);
  await passTime(indexer);
  await sql`update evm.chains set balance_sample_size = 0`;
  expect(await isDue(indexer), "turned off").toBe(false);
  expect(await explained()).toEqual([]);

  await sql`update evm.chains set balance_sample_size = 6`;
  const second = await sampled();
  expect(second).toHaveLength(6);
  expect(second.sort()).not.toEqual(first.sort());
  await passTime(indexer);
  expect(await isDue(indexer), "without a new block").toBe(false);
  expect(await checks(indexer)).toEqual([]);
  await expect(sql`update evm.chains set balance_sample_size = -1`).rejects.toThrow("size is -1");
});

test("a rebasing token costs a bounded number of rows and calls", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(10, { to: token, logs: crowd.map((to) => transferLog(1, { to })) });
  chain.mineEmpty(250);
  rebase(node, 123);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  const found = { difference: 4, first_differing_block: 123 };
  expect(await checks(indexer)).toMatchObject(Array(5).fill(found));
  const asked = ledger.balanceCalls().length;
  expect(asked).toBeLessThanOrEqual(61 + 16 + 5 * 8);

  chain.mine();
  await passTime(indexer);
  await indexer.runUntilIdle();
  expect(ledger.balanceCalls()).toHaveLength(asked);

  await sql`select evm.reconcile(${chainId})`;
  await indexer.runUntilIdle();
  expect(await indexer.count("evm.balance_checks")).toBe(61);
  expect(await indexer.count("evm.balance_checks where first_differing_block = 123")).toBe(5);
  expect(ledger.balanceCalls().length - asked).toBeLessThanOrEqual(61 + 5 * 9);
  expect(await problem(indexer)).toContain(`in token ${token} first differs in block 123`);
});

test("without old state a bisect says how far it got, and evm.retry lets it go on", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(10, transfer(1));
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();

  chain.mineEmpty(10);
  rebase(node, 12, bob);
  rebase(node, 19, alice);
  ledger.oldestState = 15;
  await passTime(indexer);
  await indexer.runUntilIdle();
  expect(await checks(indexer, "address, first_differing_block, suspect_blocks")).toEqual([
    { address: bob, first_differing_block: null, suspect_blocks: "[5,16)" },
    { address: alice, first_differing_block: 19, suspect_blocks: "[19,20)" },
  ]);
  await sql`delete from evm.balance_checks where first_differing_block = 19`;
  expect(await problem(indexer)).toContain("blocks 5 to 15 (it cannot be compared at block 14)");
  expect(await indexer.rows("select health from evm.endpoint_status")).toEqual([
    { health: "healthy" },
  ]);

  ledger.oldestState = 0;
  await sql`select evm.retry('holders')`;
  await indexer.runUntilIdle();
  expect(await problem(indexer)).toContain("first differs in block 12");
});

test("a balance that is counted back is bisected towards its anchor", async ({
  indexer,
  node,
  chain,
}) => {
  const ledger = serveLedger(node, chain);
  chain.mineAt(10, transfer(1));
  chain.mineEmpty(50);
  ledger.oldestState = 15;
  rebase(node, 33, bob);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  const atHead = ledger.balanceCalls().filter(({ params }) => Number(params[1]) === chain.head);
  expect(atHead, "the anchors, and no sample at their block").toHaveLength(2);

  await indexer.sql`
    insert into evm.balance_checks (chain_id, block_number, address, token)
    select chain_id, 20, address, token from evm.balances`;
  await indexer.runUntilIdle();
  expect(await checks(indexer)).toEqual([
    { address: bob, difference: -4, first_differing_block: 33 },
    { address: alice, difference: 0, first_differing_block: null },
  ]);
});

test("a sample that the node does not answer raises no alarm, and is given up", async ({
  indexer,
  node,
  chain,
}) => {
  serveLedger(node, chain);
  chain.mineAt(10, transfer(1));
  node.intercept("eth_call", ({ params }, next) => {
    if (!params[0].data.startsWith("0x70a08231") || Number(params[1]) < 5) return next();
    throw new RpcFailure(-32602, "invalid argument 1: unknown block");
  });
  await indexer.subscribe("holders", { ...holders, address: [bob], to_block: 10 });
  const due = [];
  for (const _ of range(1, 3)) {
    await indexer.runUntilIdle();
    await passTime(indexer);
    due.push(await isDue(indexer));
  }
  expect(due).toEqual([true, true, false]);
  expect(await checks(indexer)).toEqual([]);
  expect(await problem(indexer)).not.toContain("differ");
});

test("a negative balance and a difference are shown until a reindex cures them", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  const ledger = serveLedger(node, chain, 0n);
  chain.mineAt(8, transfer(500, { from: zeroAddress, to: alice }));
  chain.mineAt(10, transfer(400));
  chain.mineEmpty(200);
  const mend = node.intercept("eth_getLogs", async (_, next) =>
    (await next()).filter((log: { blockNumber: Hex }) => Number(log.blockNumber) !== 8),
  );
  await sql`update evm.chains set verify = 'trust', balance_sample_size = 0`;
  await indexer.subscribe("holders", holders);
  await indexer.subscribe("sound", { ...holders, address: [bob] });
  await indexer.runUntilIdle();
  expect(await problem(indexer)).toContain(`${alice} in token ${token} is -400`);
  expect(await problem(indexer, "sound")).not.toContain("negative");

  await sql`update evm.chains set balance_sample_size = default`;
  await indexer.runUntilIdle();
  expect(await checks(indexer)).toEqual([
    { address: alice, difference: 500, first_differing_block: 8 },
  ]);

  mend();
  const asked = ledger.balanceCalls().length;
  await sql`select evm.reindex('holders', 8, 8)`;
  await indexer.runUntilIdle();
  expect(await checks(indexer)).toEqual([]);
  expect(await problem(indexer)).not.toMatch(/negative|differ/);
  expect(ledger.balanceCalls()).toHaveLength(asked);
});

test("a difference follows reorgs, prunes, anchors and edits", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  serveLedger(node, chain);
  chain.mineAt(10, transfer(1), transfer(1, { to: carol }));
  chain.mineAt(200, transfer(1));
  rebase(node, 12, bob);
  rebase(node, 150, carol);
  const undo = rebase(node, 200, alice);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  const firstBlocks = async () =>
    Object.fromEntries(
      (await checks(indexer)).map((row) => [row.address, row.first_differing_block]),
    );
  expect(await firstBlocks()).toEqual({ [alice]: 200, [bob]: 12, [carol]: 150 });

  undo();
  chain.reorg(199);
  chain.mineEmpty(2);
  await indexer.runUntilIdle();
  expect(await firstBlocks()).toEqual({ [bob]: 12, [carol]: 150 });

  await sql`select evm.prune(${chainId}, 50)`;
  expect(await firstBlocks()).toEqual({ [bob]: 12, [carol]: 150 });

  // Found afresh, it may be older than the checkpoint, so the block after that is not to blame.
  await sql`delete from evm.balance_checks`;
  await passTime(indexer);
  await indexer.runUntilIdle();
  expect(await firstBlocks()).toEqual({ [bob]: null, [carol]: 150 });

  await sql`update evm.subscriptions set from_block = 100, address = ${[bob, carol]}`;
  await indexer.runUntilIdle();
  expect(await firstBlocks()).toEqual({ [carol]: 150 });

  await sql`delete from evm.subscriptions`;
  await indexer.runUntilIdle();
  expect(await firstBlocks()).toEqual({});
});

test("a difference that rests on one answer is asked about again with the next sample", async ({
  indexer,
  node,
  chain,
}) => {
  serveLedger(node, chain);
  chain.mineAt(10, transfer(1));
  rebase(node, 10, alice);
  // As from a backend that is briefly on another fork.
  const undo = rebase(node, 10, bob);
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  expect(await checks(indexer)).toHaveLength(2);

  undo();
  chain.mineEmpty(3);
  await passTime(indexer);
  await indexer.runUntilIdle();
  expect(await checks(indexer)).toEqual([
    { address: alice, difference: 4, first_differing_block: 10 },
  ]);
});

test("however short the interval, an account without an anchor lets runners rest", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  serveLedger(node, chain).oldestState = 1000;
  chain.mineAt(10, transfer(1));
  await indexer.subscribe("holders", holders);
  await indexer.runUntilIdle();
  await passTime(indexer);
  await sql`update evm.chains set balance_sample_interval = '1 microsecond'`;
  const isStillDue = await sql.begin(async (tx) => {
    await tx`update evm_private.chain_state set head_checked_at = now()`;
    await tx`select evm_private.plan_samples(${chainId}, 10)`;
    return (await tx`select from evm_private.due_samples`).length > 0;
  });
  expect(isStillDue).toBe(false);
});
