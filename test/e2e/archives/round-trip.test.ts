import fs from "node:fs";
import path from "node:path";
import { encodeAbiParameters, pad, parseAbiParameters, toEventSelector } from "viem";
import { expect } from "vitest";
import { tokenContract } from "../../support/contracts.ts";
import { corpusNode, lacksCorpus, readCase } from "../../support/corpus.ts";
import { createIndexer } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  ScriptedChain,
  token,
  transfer,
  transferAbi,
  transferTopic,
} from "../../support/scripted-chain.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  tokenTransfers,
} from "../../support/transfers.ts";
import { completedNode } from "../money/completed-node.ts";
import { expectSame, test } from "./support.ts";

const final = { finality_depth: 0 };
const coverage = "select name, wanted, covered, indexed_through from evm.status order by name";

test("logs are restored, summed exactly by DuckDB, and carried on from", async ({
  indexer,
  archive,
  chain,
  node,
  newDatabase,
}) => {
  const values = [2n ** 256n - 1n, 2n ** 255n + 7n, 0n, 10n ** 18n + 1n];
  for (const value of values) chain.mine(transfer(value));
  chain.mine({ logs: [{ address: token, topics: [transferTopic, pad(alice), pad(bob)] }] });
  chain.mineAt(120, transfer(120));
  chain.finalized = 100;
  await indexer.addEndpoint(`${node.url}/secret-key`);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  const { stderr } = await archive.export("--file-rows=2");
  expect(stderr).toContain("is not final yet from block 101 on");
  const manifest = fs.readFileSync(path.join(archive.folder, "manifest.json"), "utf8");
  expect(manifest).not.toMatch(/secret-key|127\.0\.0\.1/);
  expect(
    await archive.duck(`
      select sum(value::bignum)::text, min(epoch(block_time)), any_value('0x' || lower(hex("to")))
      from './chain-*/decoded/coin_transfer/*.parquet'`),
  ).toEqual([[String(values.reduce((sum, value) => sum + value)), chain.timeOf(1), bob]]);

  const copy = createIndexer(await newDatabase({ installed: false }));
  await archive.importInto(copy);
  expect(await copy.status("coin")).toMatchObject({ indexed_through: 100, final_through: 100 });
  expect(await copy.count("evm.decode_failures")).toBe(1);
  expect((await archive.importInto(copy)).stdout).toContain("Imported 0 rows");

  node.calls.length = 0;
  await copy.addEndpoint(node.url, { chain_id: chain.chainId });
  await copy.runUntilIdle();
  await expectSame(copy, indexer, coverage, "table evm.chains", "table evm.subscriptions");
  const asked = node.callsTo("eth_getLogs").map(({ params }) => Number(params[0].fromBlock ?? 120));
  expect(Math.min(...asked)).toBe(101);
});

test("every kind of decoded column reaches DuckDB", async ({ indexer, archive, chain, node }) => {
  const types = "string text, int256[] amounts, bool[] flags, bytes[] blobs, (uint8 a) pair";
  const abi = `event Mixed(${types})`;
  const values = ["\ufeffé'\n", [-(2n ** 255n), 5n], [], ["0x", "0x01"], { a: 3 }];
  const data = encodeAbiParameters(parseAbiParameters(types), values as never);
  chain.mine({ logs: [{ address: token, topics: [toEventSelector(abi)], data }] });
  chain.mineEmpty(70);
  await indexer.subscribe("kinds", { abi });
  await indexer.runUntilIdle();
  expect(node.calls).not.toEqual([]);

  await archive.export();
  expect(
    await archive.duck(`
      select hex(encode(text)), amounts, flags, hex(blobs[2]), pair ->> 'a'
      from './*/decoded/kinds_mixed/*.parquet'`),
  ).toEqual([["EFBBBFC3A9270A", [String(-(2n ** 255n)), "5"], [], "01", "3"]]);
});

test.skipIf(lacksCorpus())(
  "the full bundle of recorded blocks is restored",
  async ({ indexer, archive, copy, serve }) => {
    const name = "mainnet-17073191";
    const [block] = readCase(name).blocks;
    await indexer.addChain(1, (await serve(completedNode(name, "parity"))).url, final);
    const period = { from_block: block, to_block: block };
    await indexer.subscribe("everything", { dataset: "blocks", include: ["full"], ...period });

    // No recording has both state diffs and these parts.
    await indexer.addChain(10, (await serve(corpusNode("optimism-107353722"))).url, final);
    await indexer.subscribe("rollup", {
      chain_id: 10,
      dataset: "blocks",
      include: ["minimal", "extra", "token_transfers", "native_balances"],
      from_block: 107_353_722,
      to_block: 107_353_722,
    });
    await indexer.runUntilIdle();
    await indexer.sql`delete from evm.block_rewards where from_block = 1`;

    await archive.export("--file-rows=500");
    await archive.importInto(copy);
    await expectSame(
      copy,
      indexer,
      "select name, state, covered from evm.status order by name",
      "select from_block, reward::text from evm.block_rewards order by 1",
      "select value::text from evm.irregular_transfers order by transfer_index",
      "select * from evm_private.trace_dialects order by chain_id",
      "select from evm.state_diffs, evm.traces, evm.logs, evm.balance_diffs limit 1",
    );
    const [{ sum }] = await indexer.rows("select sum(value)::text from evm.token_transfers");
    expect(
      await archive.duck("select sum(value::bignum)::text from './*/token_transfers/*.parquet'"),
    ).toEqual([[sum]]);
  },
);

test("balances and tokens are known without a node", async ({
  indexer,
  archive,
  copy,
  anvil,
  serve,
}) => {
  const [owner] = anvil.accounts;
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "mint", [owner, 2n ** 200n]);
  await anvil.write(coin, "transfer", [alice, 5n]);
  await anvil.write(coin, "forward", [bob], { value: 9n });
  const node = await serve(anvil.node);
  await indexer.addChain(anvil.chainId, node.url, final);
  const from_block = 3;
  await indexer.subscribe("held", { dataset: "token_balances", token: [coin.address], from_block });
  await indexer.subscribe("eth", { dataset: "native_balances", address: [owner, bob], from_block });
  await indexer.subscribe("paid", { dataset: "native_transfers", to_address: [bob], from_block });
  await indexer.runUntilIdle();

  await archive.export();
  await archive.importInto(copy);
  await expectSame(copy, indexer, "select * from evm.tokens where symbol = 'TEST'");
  const balances = await copy.rows("select address, balance::text from evm.balances");
  expect(balances.map(({ address, balance }) => `${address} ${balance}`).sort()).toEqual(
    [
      `${alice} 5`,
      `${bob} 9`,
      `${owner} ${2n ** 200n - 5n}`,
      `${owner} ${await anvil.client.getBalance({ address: owner })}`,
    ].sort(),
  );

  node.calls.length = 0;
  await copy.addEndpoint(node.url, { chain_id: anvil.chainId });
  await copy.sql`update evm.chains set balance_sample_size = 0`;
  await copy.runUntilIdle();
  expect(node.calls.filter(({ method }) => /call|Logs|trace|Receipt/.test(method))).toEqual([]);
});

test("an archive moves rows into partitioned tables", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
}) => {
  mineTransfers(chain, 10, 250);
  chain.mineAt(450, { to: carol, value: 3n });
  await indexer.sql`update evm.chains set finality_depth = 0`;
  await indexer.subscribe("coin", tokenTransfers);
  const paid = { dataset: "native_transfers", address: [carol], from_block: 449 };
  await indexer.subscribe("paid", paid);
  await indexer.runUntilIdle();
  expect(node.callsTo("eth_getLogs")).not.toEqual([]);
  await archive.export();

  await copy.sql`select evm.partition_tables(100)`;
  await archive.importInto(copy);
  await expectSame(copy, indexer, coverage, "table evm.native_transfers");
});

test("a mempool subscription is restored with its watchlist, and without rows", async ({
  indexer,
  archive,
  copy,
  node: _,
}) => {
  const abi = "function transfer(address to, uint256 amount)";
  await indexer.insert("evm.watchlist_addresses", { watchlist: "list", address: alice });
  const pool = { dataset: "pending_transactions", from_block: null, watchlist: "list", abi };
  await indexer.subscribe("pool", pool);

  await archive.export();
  await archive.importInto(copy);
  await archive.importInto(copy);
  await expectSame(copy, indexer, "table evm.subscriptions", "table evm.watchlist_addresses");
  expect(await copy.count("evm_decoded.pool_call_transfer")).toBe(0);
});

test("a child brings its factory and its watchlist along", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
}) => {
  const abi = "event Created(address indexed child)";
  const created = (child) => ({
    logs: [{ address: carol, topics: [toEventSelector(abi), pad(child)] }],
  });
  chain.mineAt(10, created(token));
  mineTransfers(chain, 11, 30);
  chain.mineAt(40, transfer(40, { token: alice }));
  chain.mineAt(60, created(otherToken), transfer(60, { token: otherToken }));
  chain.finalized = 50;
  await indexer.subscribe("maker", { address: [carol], abi });
  await indexer.subscribe("children", { watchlist: "pairs", abi: transferAbi });
  await indexer.insert("evm.watchlist_addresses", { watchlist: "pairs", address: alice });
  await indexer.insert("evm.factories", {
    watchlist: "pairs",
    subscription: "maker",
    event: "Created",
    argument: "child",
  });
  await indexer.runUntilIdle();

  await archive.export("--subscription", "Children");
  await archive.importInto(copy);
  expect(await copy.count("evm.watchlist_addresses")).toBe(2);
  expect(await copy.count("evm_decoded.children_transfer")).toBe(3);
  expect(await copy.status("children")).toMatchObject({ covered: "{[0,51)}" });

  await copy.addEndpoint(node.url, { chain_id: chain.chainId });
  await copy.runUntilIdle();
  const members = "select * from evm.watchlist_addresses order by address";
  await expectSame(copy, indexer, coverage, members, "table evm.factories");
});

test("members that only the target has are still fetched", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
}) => {
  mineTransfers(chain, 5, 25);
  chain.mineAt(30, transfer(30, { token: otherToken }));
  chain.mineEmpty(100);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "list", address: token });
  await indexer.subscribe("coin", { watchlist: "list", abi: transferAbi });
  await indexer.runUntilIdle();
  await archive.export();

  const late = { watchlist: "list", address: otherToken, from_block: 20 };
  await copy.insert("evm.watchlist_addresses", late);
  await archive.importInto(copy);
  expect(await copy.status("coin")).toMatchObject({ covered: "{[0,20)}" });
  await copy.addEndpoint(node.url, { chain_id: chain.chainId });
  await copy.runUntilIdle();
  expect(await copy.count("evm_decoded.coin_transfer")).toBe(3);
});

test("a narrowed export claims only what it holds", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
}) => {
  for (const block of range(10, 90, 10)) {
    chain.mineAt(block, transfer(block), transfer(1, { token: otherToken }));
  }
  chain.mineEmpty(100);
  await indexer.subscribe("coin", { ...tokenTransfers, include: ["transactions"] });
  await indexer.subscribe("other", { address: [otherToken], include: ["transactions"] });
  await indexer.runUntilIdle();

  const tables = await archive.export("--table=logs,evm_decoded.coin_transfer");
  expect(tables.stderr).toContain("subscription coin needs tables that are left out");
  await archive.importInto(copy);
  expect(await copy.status("coin")).toMatchObject({ covered: "{}" });

  const narrow = ["--subscription=coin", "--from-block=25", "--to-block=55"];
  const refused = await archive.run("export", indexer, narrow);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("--replace") });
  await archive.export(...narrow, "--replace");
  await archive.importInto(copy);
  expect(await copy.status("coin")).toMatchObject({ covered: "{[25,56)}" });
  expect(await copy.rows("select block_number, to_address from evm.transactions")).toEqual(
    [30, 40, 50].map((block_number) => ({ block_number, to_address: token })),
  );

  await copy.addEndpoint(node.url, { chain_id: chain.chainId });
  await copy.runUntilIdle();
  await expectSame(copy, indexer, coverage);
});

test("starts, times, backfills and big numbers keep their meaning", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
}) => {
  mineTransfers(chain, 5, 45, 100);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: null });
  await indexer.subscribe("period", {
    ...tokenTransfers,
    from_block: null,
    from_time: new Date(1000 * chain.timeOf(40)),
    to_time: new Date(1000 * chain.timeOf(9000)),
  });
  await indexer.sql`update evm.subscriptions
    set arguments = '{"value": {"lt": 100000000000000000000000001}}'`;
  await indexer.runUntilIdle();
  await indexer.sql`select evm.backfill('coin', 0, 50)`;
  chain.mineEmpty(20);
  await indexer.sql`update evm.chains set finality_depth = 0`;
  await indexer.runUntilIdle();

  await archive.export();
  await archive.importInto(copy);
  await archive.importInto(copy);
  const definitions = "select s::text from evm.subscriptions as s order by name";
  await expectSame(copy, indexer, coverage, definitions, "select count(*) from evm.backfills");

  mineTransfers(chain, 130);
  await copy.addEndpoint(node.url, { chain_id: chain.chainId });
  await copy.runUntilIdle();
  await indexer.runUntilIdle();
  await expectSame(copy, indexer, coverage);
});

test("a node of another history is noticed, even a shorter one", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
  serve,
}) => {
  mineTransfers(chain, ...range(10, 200, 10));
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await archive.export();
  await archive.importInto(copy);

  const other = new ScriptedChain();
  other.reorg(0);
  other.mineEmpty(100);
  await copy.addEndpoint((await serve(other)).url, { chain_id: chain.chainId });
  expect((await copy.runUntilIdle({ code: 1 })).stderr).toContain("was final, but the node");

  await copy.sql`update evm.endpoints set url = ${node.url}`;
  await copy.runUntilIdle();
  await expectTransfersOf(chain, copy);
});
