import { encodeAbiParameters, pad, parseAbiParameters, toEventSelector } from "viem";
import { expect } from "vitest";
import { addSummer, handlerStatus, handles, totalOf } from "../../support/handlers.ts";
import type { Indexer } from "../../support/indexer.ts";
import { bend } from "../../support/odd-nodes.ts";
import type { Json } from "../../support/rpc-server.ts";
import {
  alice,
  bob,
  otherToken,
  token,
  transfer,
  transferAbi,
  transferTopic,
} from "../../support/scripted-chain.ts";
import { dataCalls, mineTransfers, storedValues, tokenTransfers } from "../../support/transfers.ts";
import { expectSame, test } from "../archives/support.ts";

const lean = { ...tokenTransfers, store_raw: false };
const misfit = (address = token) => ({
  logs: [{ address, topics: [transferTopic, pad(alice), pad(bob)] }],
});
const addMember = (indexer: Indexer, address: string) =>
  indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address });

test("only decoded rows and failures are kept, and nobody is told otherwise", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mine(transfer(1), misfit());
  chain.mineAt(100, transfer(2));
  await indexer.subscribe("coin", lean);
  await indexer.subscribe("gone", lean);
  await indexer.runUntilIdle();
  await sql`delete from evm.subscriptions where name = 'gone'`;
  expect(await storedValues(indexer)).toEqual([1, 2]);
  expect(await indexer.count("evm.decode_failures")).toBe(1);
  expect(await indexer.count("evm.logs")).toBe(0);
  expect(await indexer.count("pg_views where schemaname = 'evm_decoded'")).toBe(0);
  expect(await indexer.rows(`select * from evm.validate(${chain.chainId})`)).toEqual([]);

  await indexer.subscribe("later", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer, "later")).toEqual([1, 2]);

  // What others have stored serves it too.
  node.calls.length = 0;
  await indexer.subscribe("last", lean);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer, "last")).toEqual([1, 2]);
  expect(dataCalls(node)).toEqual([]);
});

test("it is refused without an abi, and for the mempool", async ({ node: _, indexer }) => {
  await expect(indexer.subscribe("a", { store_raw: false })).rejects.toThrow("needs an abi");
  await expect(
    indexer.subscribe("b", { ...lean, dataset: "pending_transactions", from_block: null }),
  ).rejects.toThrow("cannot use store_raw");
});

test("calls are decoded as they are from stored rows, and includes are kept", async ({
  chain,
  node: _,
  indexer,
}) => {
  chain.mine(transfer(1), { ...transfer(2), reverts: true });
  const abi = "function transfer(address to, uint256 value)";
  const datasets = ["transactions", "traces"];
  for (const dataset of datasets) {
    await indexer.subscribe(`lean_${dataset}`, {
      dataset,
      abi,
      store_raw: false,
      include: ["blocks"],
    });
  }
  await indexer.runUntilIdle();
  for (const table of [...datasets, "receipts"])
    expect(await indexer.count(`evm.${table}`)).toBe(0);
  expect(await indexer.count("evm.blocks")).toBe(1);

  for (const dataset of datasets) await indexer.subscribe(dataset, { dataset, abi });
  await indexer.runUntilIdle();
  for (const dataset of datasets) {
    const read = (name: string) =>
      indexer.rows(`select * from evm_decoded.${name}_call_transfer order by value`);
    expect((await read(dataset)).map(({ success }) => success)).toEqual([true, false]);
    expect(await read(`lean_${dataset}`)).toEqual(await read(dataset));
  }
});

test("a late member adds its rows and no others, and handlers hear of it", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mine(transfer(1), transfer(2, { token: otherToken }), misfit(otherToken));
  chain.mineEmpty(200);
  await addMember(indexer, token);
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, store_raw: false });
  await addSummer(indexer, "sums");
  await indexer.runUntilIdle();

  // The old member's log comes again, under another number.
  bend(node, "eth_getLogs", (logs) =>
    logs.length === 0
      ? logs
      : chain.logs().map((log: Json) => ({ ...log, logIndex: `${log.logIndex}5` })),
  );
  await addMember(indexer, otherToken);
  indexer.start();
  await expect.poll(() => storedValues(indexer)).toEqual([1, 2]);
  await expect.poll(() => handlerStatus(indexer, "sums")).toMatchObject({ state: "stale" });
  expect(await indexer.count("evm.decode_failures")).toBe(1);
  await sql`select evm.reset_handler('sums')`;
  await handles(indexer, "sums", chain.head);
  expect(await totalOf(indexer, "sums")).toBe(3);

  await sql`delete from evm.watchlist_addresses where address = ${otherToken}`;
  expect(await storedValues(indexer)).toEqual([1]);
  expect(await indexer.count("evm.decode_failures")).toBe(0);
  await expect.poll(() => handlerStatus(indexer, "sums")).toMatchObject({ state: "stale" });
});

test("no reindex removes its rows on one answer", async ({ chain, node, indexer, sql }) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(200);
  await indexer.subscribe("coin", lean);
  await indexer.subscribe("other", { ...tokenTransfers, address: [otherToken] });
  await indexer.runUntilIdle();

  await sql`select evm.reindex('other', 0, 100)`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([10, 20]);

  await sql`update evm_decoded.coin_transfer set value = 11 where value = 10`;
  // A spot check of this block alone would find nothing amiss.
  bend(node, "eth_getLogs", (logs) => logs.filter((log: Json) => log.blockNumber !== "0x14"));
  node.intercept("eth_getBlockReceipts", ({ params }, next) =>
    node.callsTo("eth_getBlockByNumber").some((call) => call.params.join() === `${params[0]},true`)
      ? next()
      : [],
  );
  await sql`select evm.reindex('coin', 0, 100)`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([10, 20]);
});

test("an edit fetches again, a reorg is undone, and it can be switched", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mine(transfer(1), transfer(2, { token: otherToken }));
  chain.mineAt(100, transfer(3));
  // It has a part of the logs stored, which must not be left out of the fetch.
  await indexer.subscribe("part", tokenTransfers);
  await indexer.subscribe("coin", lean);
  await indexer.runUntilIdle();
  await sql`update evm.subscriptions set address = ${[token, otherToken]} where name = 'coin'`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2, 3]);

  chain.reorg(99);
  chain.mine(transfer(4));
  chain.mineEmpty(1);
  for (const storesRaw of [false, true, false]) {
    await sql`update evm.subscriptions set store_raw = ${storesRaw} where name = 'coin'`;
    await indexer.runUntilIdle();
    expect(await storedValues(indexer)).toEqual([1, 2, 4]);
    expect(await indexer.count("pg_views where viewname = 'coin'")).toBe(Number(storesRaw));
    if (storesRaw) expect(await indexer.count("evm_decoded.coin")).toBe(3);
  }
});

test("an archive restores its rows, and never drops their only copy unasked", async ({
  chain,
  node: _,
  indexer,
  archive,
  copy,
  sql,
}) => {
  chain.mine(transfer(1), misfit());
  chain.mineAt(50, transfer(2, { token: otherToken }), transfer(3));
  chain.mineEmpty(100);
  await addMember(indexer, token);
  const listed = { watchlist: "coins", abi: transferAbi, hex: true, include: ["transactions"] };
  await indexer.subscribe("coin", { ...listed, store_raw: false });
  await indexer.subscribe("other", { ...tokenTransfers, address: [otherToken] });
  await indexer.runUntilIdle();
  await archive.export();
  await archive.importInto(copy);
  await expectSame(copy, indexer, "table evm.decode_failures", "table evm_decoded.coin_transfer");
  expect(await copy.status("coin")).toMatchObject({ indexed_through: 86 });

  await sql`select evm.prune(${chain.chainId}, 20)`;
  await archive.export();
  await sql`update evm.subscriptions set hex = false where name = 'coin'`;
  expect((await archive.run("export", indexer)).stderr).toContain("would remove blocks 0 to");
});

test("sealed rows are kept unasked after from_block has moved too", async ({
  chain,
  node: _,
  indexer,
  archive,
  sql,
}) => {
  mineTransfers(chain, 10, 50);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", lean);
  await indexer.runUntilIdle();
  await archive.export();
  await sql`select evm.prune(${chain.chainId}, 20)`;
  await archive.export();
  await sql`update evm.subscriptions set from_block = 20, hex = true where name = 'coin'`;
  expect((await archive.run("export", indexer)).stderr).toContain("would remove blocks 0 to");
});

test("an archive restores values of every type", async ({
  chain,
  node: _,
  indexer,
  archive,
  copy,
}) => {
  const types = `int256[] a, int64[] b, bool[] c, bytes[] d, string[] e, string f, bytes g,
    (uint8 x, string y) h, uint256[][] i, bool j, int64 k`.replace(/\s+/g, " ");
  const abi = `event All(${types})`;
  const odd = ["", "NULL", '"{a,b}\\', "\t\n\r", "\ufeffé😀", "\\N", "a\0b", "null"];
  const least = -(2n ** 63n);
  const log = (...values: unknown[]) => ({
    address: token,
    topics: [toEventSelector(abi)],
    data: encodeAbiParameters(parseAbiParameters(types), values as never),
  });
  chain.mine({
    logs: odd.flatMap((y) => [
      log(
        [-(2n ** 255n)],
        [least],
        [false],
        ["0x", "0x00"],
        odd,
        y,
        "0x5c",
        { x: 1, y },
        [[1n], []],
        true,
        least,
      ),
      log([], [], [], [], [], y, "0x", { x: 0, y }, [], false, 0n),
    ]),
  });
  const fixed = [0n, 5n, -5n, 10n ** 18n, -123456789012345678901234n].map((value) => ({
    address: token,
    topics: [toEventSelector("Rate(fixed128x18)")],
    data: encodeAbiParameters([{ type: "int128" }], [value]),
  }));
  chain.mine({ logs: fixed });
  chain.mineEmpty(100);
  await indexer.subscribe("f", { abi: "event Rate(fixed128x18 rate)", store_raw: false });
  await indexer.subscribe("b", { abi, store_raw: false });
  await indexer.subscribe("h", { abi, store_raw: false, hex: true });
  await indexer.runUntilIdle();
  expect(await indexer.count("evm_decoded.b_all")).toBe(2 * odd.length);
  await archive.export();
  await archive.importInto(copy);
  const read = (name: string) => `select r::text from evm_decoded.${name} as r order by log_index`;
  await expectSame(copy, indexer, read("b_all"), read("h_all"), read("f_rate"));
});

test.for([false, true])(
  "a catch-up does not pass for all rows of blocks that were given up meanwhile, store_raw = %s",
  async (store_raw, { chain, node, indexer, sql }) => {
    chain.mine(transfer(1));
    chain.mine(transfer(2, { token: otherToken }));
    chain.mineEmpty(200);
    await addMember(indexer, token);
    const listed = { watchlist: "coins", abi: transferAbi, from_block: 1, to_block: 100 };
    await indexer.subscribe("coin", { ...listed, store_raw });
    await indexer.runUntilIdle();

    const forget = node.intercept("eth_getLogs", async (_, next) => {
      forget();
      await sql`update evm.subscriptions set from_block = 50 where true`;
      await sql`update evm.subscriptions set from_block = 1 where true`;
      return next();
    });
    await addMember(indexer, otherToken);
    await indexer.runUntilIdle();
    expect(await storedValues(indexer)).toEqual([1, 2]);
  },
);

test("reading again after an endpoint was caught removes no row on one answer", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(200);
  await indexer.subscribe("coin", lean);
  await indexer.runUntilIdle();

  await sql`select evm_private.discredit(chain_id, name, 5, 'caught') from evm.endpoints`;
  // From now on it stands for another endpoint, which is believed and has a gap of its own.
  await sql`select evm.retry('coin')`;
  bend(node, "eth_getLogs", (logs) => logs.filter((log: Json) => log.blockNumber !== "0x14"));
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([10, 20]);
});

test("partitioned tables take its rows, from the node and from an archive", async ({
  chain,
  node: _,
  indexer,
  archive,
  copy,
}) => {
  for (const { sql } of [indexer, copy]) await sql`select evm.partition_tables(100)`;
  chain.mineAt(50, misfit());
  mineTransfers(chain, 150, 350);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", { ...lean, hex: true, include: ["blocks"] });
  await indexer.runUntilIdle();
  await archive.export();
  await archive.importInto(copy);
  await expectSame(copy, indexer, "table evm.decode_failures");
  await copy.sql`update evm.subscriptions set hex = false where true`;
  expect(await storedValues(copy)).toEqual([150, 350]);
});
