import { pad } from "viem";
import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  token,
  transfer,
  transferAbi,
} from "../../support/scripted-chain.ts";
import {
  dataCalls,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

const approvalAbi = "event Approval(address indexed owner, address indexed spender, uint256 value)";

test("an ABI added later is decoded from stored logs, by jobs, with no call", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 20, 30);
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { address: [token], to_block: 100 });
  await indexer.runUntilIdle();

  await sql`update evm.subscriptions set abi = ${transferAbi}`;
  expect(await storedValues(indexer)).toEqual([]);
  node.calls.length = 0;
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual([10, 20, 30]);
  expect(dataCalls(node)).toEqual([]);
});

test("a wider filter or range fetches only what is not stored", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  for (const block of [10, 20, 60]) {
    chain.mineAt(block, transfer(block), transfer(block + 1, { token: otherToken }));
  }
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 50 });
  await indexer.runUntilIdle();
  const rowVersions = "select xmin::text from evm_decoded.coin_transfer where value in (10, 20)";
  const before = await indexer.rows(rowVersions);

  node.calls.length = 0;
  await sql`update evm.subscriptions set address = ${[token, otherToken]}`;
  await indexer.runUntilIdle();
  const filters = node.callsTo("eth_getLogs").map(({ params: [filter] }) => filter);
  expect(filters.map(({ address }) => address)).toEqual([[otherToken]]);
  expect(await storedValues(indexer)).toEqual([10, 11, 20, 21]);
  expect(await indexer.rows(rowVersions)).toEqual(before);

  node.calls.length = 0;
  await sql`update evm.subscriptions set from_block = 15, to_block = 70`;
  await indexer.runUntilIdle();
  const asked = dataCalls(node).filter(({ method }) => method === "eth_getLogs");
  expect(asked.map(({ params: [filter] }) => [+filter.fromBlock, +filter.toBlock])).toEqual([
    [51, 70],
  ]);
  expect(await storedValues(indexer)).toEqual([20, 21, 60, 61]);
});

test("an include added later fetches the matched blocks, but not their logs again", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 100 });
  await indexer.runUntilIdle();

  node.calls.length = 0;
  await sql`update evm.subscriptions set include = '{transactions}'`;
  await indexer.runUntilIdle();
  expect(dataCalls(node).map(({ method, params }) => [method, +params[0]])).toEqual([
    ["eth_getBlockByNumber", 10],
    ["eth_getBlockByNumber", 20],
  ]);
  expect(await indexer.count("evm.transactions")).toBe(2);
});

test("other datasets are derived from stored blocks with no call", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(5, transfer(7), { from: alice, to: token, calls: [{ to: carol, value: 9n }] });
  chain.mineEmpty(200);
  await indexer.subscribe("all_blocks", {
    dataset: "blocks",
    include: ["minimal", "traces"],
    to_block: 10,
  });
  await indexer.runUntilIdle();

  node.calls.length = 0;
  await indexer.subscribe("tokens", { dataset: "token_transfers", address: [bob], to_block: 10 });
  await indexer.subscribe("coins", { dataset: "native_transfers", to_block: 10 });
  await indexer.runUntilIdle();

  expect(await indexer.rows("select value from evm_decoded.tokens")).toEqual([{ value: 7 }]);
  expect(await indexer.rows("select value from evm_decoded.coins")).toEqual([{ value: 9 }]);
  // The token's name is looked up at a recent block.
  const isLookup = ({ method, params }) => method === "eth_call" || Number(params[0]) > 10;
  expect(dataCalls(node).filter((call) => !isLookup(call))).toEqual([]);
});

test("what users built survives an edit, and an edit that would destroy it is refused", async ({
  node: _,
  indexer,
  sql,
}) => {
  await indexer.subscribe("coin", tokenTransfers);
  await sql`
    create index my_index on evm_decoded.coin_transfer ("to");
    create view my_view as select value from evm_decoded.coin_transfer;
    create view my_logs as select data from evm_decoded.coin;
    create policy my_policy on evm_decoded.coin_transfer using (true);
    create publication my_publication for table evm_decoded.coin_transfer;
    create function noop() returns trigger language plpgsql as 'begin return null; end';
    create trigger my_trigger after insert on evm_decoded.coin_transfer execute function noop();
  `.simple();
  await sql`update evm.subscriptions set abi = ${`${transferAbi}\n${approvalAbi}`}, address = null`;
  expect(await indexer.count("evm_decoded.coin_approval")).toBe(0);

  const refusal = await sql`update evm.subscriptions set abi = ${approvalAbi}`.catch(
    (error) => error,
  );
  for (const name of ["my_index", "my_view", "my_policy", "my_publication", "my_trigger"]) {
    expect(refusal.message).toContain(name);
  }
  await expect(sql`delete from evm.subscriptions`).rejects.toThrow("my_logs");
  expect(await indexer.count("evm.subscriptions")).toBe(1);
});

test("a DELETE drops the view and tables, and keeps the rows for the next subscription", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 100 });
  await indexer.runUntilIdle();
  await sql`update evm.subscriptions set name = 'renamed'`;
  await sql`delete from evm.subscriptions`;
  expect(
    await indexer.rows("select from pg_class where relnamespace = 'evm_decoded'::regnamespace"),
  ).toEqual([]);

  node.calls.length = 0;
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 15, to_block: 100 });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([20]);
  expect(dataCalls(node)).toEqual([]);
});

test("pruned blocks lose their rows, and are not fetched again", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(10, 50, 10));
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 100 });
  await indexer.runUntilIdle();

  await sql`select evm.prune(${chain.chainId}, 30)`;
  node.calls.length = 0;
  await sql`update evm.subscriptions set arguments = '{"value": {"lt": 50}}'`;
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual([30, 40]);
  expect(await indexer.count("evm.logs")).toBe(3);
  expect(await indexer.status("coin")).toMatchObject({ state: "complete", percent: 100 });
  expect(dataCalls(node)).toEqual([]);
});

test("indexed arguments reach the node, and the others are matched in SQL", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mine(transfer(5), transfer(50), transfer(60, { to: carol }));
  chain.mineEmpty(200);
  const filter = { to: { in: [bob] }, value: { gt: "10" } };
  await indexer.subscribe("coin", { ...tokenTransfers, arguments: filter, to_block: 50 });
  await indexer.subscribe("calls", {
    dataset: "transactions",
    abi: "function transfer(address to, uint256 value)",
    arguments: filter,
    to_block: 0,
  });
  await indexer.runUntilIdle();
  await indexer.sql`select evm.backfill('calls', 1, 1)`;
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual([50]);
  expect(await indexer.count("evm_decoded.coin")).toBe(1);
  expect(await indexer.rows("select value from evm_decoded.calls_call_transfer")).toEqual([
    { value: 50 },
  ]);
  const [{ params }] = node.calls.filter(({ method }) => method === "eth_getLogs");
  expect(params[0].topics[2]).toEqual([pad(bob)]);
});
