import {
  encodeAbiParameters,
  getAddress,
  pad,
  parseAbiParameters,
  toEventSelector,
  toHex,
} from "viem";
import { expect } from "vitest";
import { runCli } from "../../support/cli.ts";
import { tokenContract } from "../../support/contracts.ts";
import { addSummer, handlerStatus, handles } from "../../support/handlers.ts";
import { eventually, type Indexer } from "../../support/indexer.ts";
import { pagesRead } from "../../support/pages.ts";
import { alice, bob, token, transfer, transferAbi } from "../../support/scripted-chain.ts";
import { dataCalls, range, storedValues, tokenTransfers } from "../../support/transfers.ts";
import { expectSame, test } from "../archives/support.ts";

const holder = "0xde0b295669a9fd93d5f28d9ec85e40f4cb697bae";
const checksummed = getAddress(holder);

/** `indexer.rows` shows bytes as hex too, so the two forms of a relation must give the same. */
const rowsOf = async (indexer: Indexer, relation: string) =>
  (await indexer.rows(`table evm_decoded.${relation}`)).map((row) => JSON.stringify(row)).sort();

const typesIn = async ({ sql }: Indexer, pattern: string) =>
  (
    await sql`
      select distinct udt_name from information_schema.columns
      where table_schema = 'evm_decoded' and table_name like ${pattern}`.values()
  ).flat();

test("any spelling finds its rows, through an ordinary index", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  for (const block of range(1, 50)) {
    const others = range(1, 200).map((at) => toHex(1000 * block + at, { size: 20 }));
    chain.mine({ to: token, logs: others.flatMap((to) => transfer(1, { to }).logs ?? []) });
  }
  chain.mine(transfer(7, { to: holder }));
  await indexer.subscribe("coin", { ...tokenTransfers, hex: true });
  await indexer.subscribe("moves", { dataset: "token_transfers", hex: true });
  await indexer.runUntilIdle();
  await sql.unsafe(`
    create index on evm_decoded.coin_transfer ("to");
    create index on evm.token_transfers (evm.hex(to_address) collate evm.caseless);
    create table users (wallet text, short varchar(42));
    insert into users values ('${checksummed}', '${checksummed}');
    analyze`);

  for (const [relation, column] of [
    ["coin_transfer", '"to"'],
    ["moves", "to_address"],
  ]) {
    const select = `select value::integer, ${column} as holder from evm_decoded.${relation}`;
    for (const rest of [
      `where ${column} = '${holder}'`,
      `where ${column} = '${checksummed}'`,
      `where ${column} in ('${checksummed}', '${alice}')`,
      `join users on wallet = ${column}`,
      `join users on short = ${column}`,
    ]) {
      expect([...(await sql.unsafe(`${select} ${rest}`))], rest).toEqual([{ value: 7, holder }]);
      expect(await pagesRead(sql, `${select} ${rest}`), rest).toBeLessThan(20);
    }
    expect(await sql.unsafe(`${select} where ${column} = $1`, [checksummed])).toHaveLength(1);
  }

  // Postgres refuses patterns on such text, so our functions must not inherit its collation.
  expect(
    await indexer.rows(`
      select evm.address("to"), evm.checksum("to"), evm.hex("to"), evm.bytes("to"),
             evm.uint256(data), evm.balance_at(chain_id, "to", block_number, log.address),
             evm.decode_log('${transferAbi}', topic0, topic1, topic2, topic3, data) ->> 'name' as name
      from evm_decoded.coin_transfer join evm_decoded.coin as log using (chain_id, block_number)
      where value = 7`),
  ).toEqual([
    {
      address: holder,
      checksum: checksummed,
      hex: holder,
      bytes: holder,
      uint256: 7,
      balance_at: null,
      name: "Transfer",
    },
  ]);
});

test("every dataset has in hex what it has in bytes, also through an archive", async ({
  anvil,
  indexer,
  archive,
  copy,
}) => {
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "airdrop", [[alice, bob], 5n]);
  await anvil.write(coin, "forward", [bob], { value: 3n });
  await indexer.addChain(anvil.chainId, anvil.url, { finality_depth: 0 });
  const airdrop = "function airdrop(address[] to, uint256 value)";
  const abis = { logs: transferAbi, transactions: airdrop, traces: airdrop };
  const datasets = `blocks transactions receipts logs traces state_diffs contracts native_transfers
    token_transfers native_balances token_balances`.split(/\s+/);
  for (const dataset of datasets) {
    await indexer.subscribe(`b_${dataset}`, { dataset, abi: abis[dataset] });
    await indexer.subscribe(`h_${dataset}`, { dataset, abi: abis[dataset], hex: true });
  }
  await indexer.runUntilIdle();

  const decoded = ["logs_transfer", "transactions_call_airdrop", "traces_call_airdrop"];
  for (const name of [...datasets, ...decoded]) {
    const expected = await rowsOf(indexer, `b_${name}`);
    expect(expected, name).not.toEqual([]);
    expect(await rowsOf(indexer, `h_${name}`), name).toEqual(expected);
  }
  expect((await typesIn(indexer, "h\\_%")).filter((type) => /bytea/.test(type))).toEqual([]);
  expect(await indexer.rows(`select * from evm.validate(${anvil.chainId})`)).toEqual([]);

  await archive.export();
  await archive.importInto(copy);
  await expectSame(copy, indexer);
  expect(await archive.duck(`select "to" from './*/decoded/h_traces_*/*.parquet'`)).toEqual([
    [[alice, bob]],
  ]);
});

test("an UPDATE switches it without a call, and keeps the user's index", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  const abi = "event Paid(address indexed to, bytes32[] notes, string memo)";
  const data = encodeAbiParameters(parseAbiParameters("bytes32[], string"), [[pad("0xab")], "Hi"]);
  chain.mine({ logs: [{ address: token, topics: [toEventSelector(abi), pad(holder)], data }] });
  await indexer.subscribe("kept", { abi, to_block: 1 });
  await indexer.subscribe("lean", { abi, to_block: 1, store_raw: false });
  chain.mineEmpty(100);
  await indexer.runUntilIdle();
  const before = await rowsOf(indexer, "kept_paid");
  await sql`create index mine on evm_decoded.lean_paid ("to")`;

  await sql`create view report as select "to" from evm_decoded.lean_paid`;
  await expect(sql`update evm.subscriptions set hex = true where true`).rejects.toMatchObject({
    detail: expect.stringContaining("view public.report"),
    hint: expect.stringContaining("Drop it"),
  });
  await sql`drop view report`;

  node.calls.length = 0;
  for (const hex of [true, false]) {
    await sql`update evm.subscriptions set hex = ${hex} where true`;
    expect((await typesIn(indexer, "%")).includes("bytea")).toBe(!hex);
    expect(await rowsOf(indexer, "kept_paid")).toEqual(before);
    expect(await rowsOf(indexer, "lean_paid")).toEqual(before);
    expect(await indexer.count("evm_decoded.lean_paid where memo = 'hi'")).toBe(0);
    expect(await indexer.count("evm.status where state = 'complete'")).toBe(2);
  }
  await indexer.runUntilIdle();
  expect(dataCalls(node)).toEqual([]);
  expect(await indexer.count("pg_indexes where indexname = 'mine'")).toBe(1);
});

test("a switch does not leave a handler with two spellings of one holder", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mine(transfer(1));
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, hex: true });
  await addSummer(indexer, "sums");
  // Postgres assigns bytes to text without complaint.
  await sql`alter table sums_totals alter holder type text`;
  indexer.start();
  await handles(indexer, "sums", chain.head);

  await sql`update evm.subscriptions set hex = false where true`;
  await indexer.reaches("coin", chain.mine(transfer(2)));
  await eventually(() => handlerStatus(indexer, "sums")).toMatchObject({ state: "stale" });
  await sql`select evm.reset_handler('sums')`;
  await handles(indexer, "sums", chain.head);
  expect(await indexer.rows("select total from sums_totals")).toEqual([{ total: 3 }]);
});

test("a factory in hex gains and loses children", async ({ chain, node: _, indexer, sql }) => {
  const abi = "event Created(address[] children)";
  const data = encodeAbiParameters(parseAbiParameters("address[]"), [[holder]]);
  chain.mine({ logs: [{ address: token, topics: [toEventSelector(abi)], data }] });
  chain.mine(transfer(2, { token: holder }), transfer(3));
  await indexer.subscribe("maker", { abi, hex: true });
  await sql`insert into evm.factories values ('coins', 'maker', 'Created', 'children')`;
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, hex: true });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([2]);

  await sql`update evm.subscriptions set from_block = 2 where name = 'maker'`;
  await indexer.runUntilIdle();
  expect(await indexer.count("evm.watchlist_addresses")).toBe(0);
  expect(await storedValues(indexer)).toEqual([]);
});

test("the mempool has it too", async ({ anvil, indexer, sql }) => {
  await anvil.request("evm_setAutomine", false);
  await indexer.addChain(anvil.chainId, anvil.url);
  const abi = "function transfer(address to, uint256 value)";
  await indexer.subscribe("pool", {
    dataset: "pending_transactions",
    from_block: null,
    abi,
    hex: true,
  });
  indexer.start();
  await eventually(() => indexer.status("pool")).toMatchObject({ state: "live" });

  const { input } = transfer(1, { to: holder });
  const hash = await anvil.request("eth_sendTransaction", {
    from: anvil.accounts[0],
    to: token,
    input,
  });
  const found = `evm_decoded.pool join evm_decoded.pool_call_transfer using (tx_hash)
    where tx_hash = '${hash}' and "to" = '${checksummed}'`;
  await eventually(() => indexer.count(found)).toBe(1);
  await sql`update evm.subscriptions set hex = false where true`;
  expect(await indexer.rows(`select "to" from evm_decoded.pool_call_transfer`)).toEqual([
    { to: holder },
  ]);
  expect(await typesIn(indexer, "pool%")).toContain("bytea");
});

test("columns that are never NULL say so", async ({ node: _, indexer, sql }) => {
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("calls", { dataset: "traces", abi: "function f(uint a) returns (uint)" });
  const nullable = await sql`
    select table_name || '.' || column_name from information_schema.columns
    where table_name in ('coin_transfer', 'calls_call_f') and is_nullable = 'YES'
    order by ordinal_position`.values();
  expect(nullable.flat()).toEqual(
    ["tx_index", "tx_hash", "from_address", "to_address", "call_value", "out_0"].map(
      (name) => `calls_call_f.${name}`,
    ),
  );
});

test("without ICU, the INSERT says what will not match", async ({ node: _, sql, databaseUrl }) => {
  // What the migration makes on such a server.
  await sql.unsafe("drop collation evm.caseless; create collation evm.caseless (locale = 'C')");
  const insert = `insert into evm.subscriptions (name, chain_id, hex)
    select 'coin', chain_id, true from evm.chains`;
  const { stderr } = await runCli(["sql", insert], { databaseUrl });
  expect(stderr).toContain("no ICU");
});
