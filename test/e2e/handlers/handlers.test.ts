import { expect } from "vitest";
import {
  addSummer,
  callsOf,
  defineHandler,
  handlerStatus,
  handles,
  summing,
  totalOf,
} from "../../support/handlers.ts";
import { eventually, test } from "../../support/indexer.ts";
import { ScriptedChain, transfer } from "../../support/scripted-chain.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";

test("two runners call each stretch once, in order, and cut at finality", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 5, 1500, 2600, 2990, 3000);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 3 });
  await indexer.sql`create table every_call (id serial, low bigint, high bigint, jit text)`;
  const noting = "insert into every_call values (default, first, last, current_setting('jit'))";
  await addSummer(indexer, "sums", {}, `${summing("sums")}; ${noting}`);
  await addSummer(indexer, "late", { final_only: true });
  await Promise.all([indexer.runUntilIdle(), indexer.runUntilIdle()]);

  expect(await totalOf(indexer, "sums")).toBe(5 + 1500 + 2600 + 2990 + 3000);
  expect(await totalOf(indexer, "late")).toBe(5 + 1500 + 2600);
  const calls = await indexer.rows("select * from every_call order by id");
  expect(calls.map(({ low }) => low)).toEqual([
    3,
    ...calls.slice(0, -1).map(({ high }) => high + 1),
  ]);
  expect(calls.map(({ high }) => high)).toEqual(expect.arrayContaining([2936, 3000]));
  expect(calls[0].high).toBeLessThan(1003);
  expect(calls[0].jit).toBe((await indexer.sql`show jit`)[0].jit);
  expect(await handlerStatus(indexer, "sums")).toMatchObject({ undoable_from: 2937 });

  chain.finalized = chain.mineEmpty(1) - 1;
  await indexer.runUntilIdle();
  expect(await totalOf(indexer, "late")).toBe(await totalOf(indexer, "sums"));
  expect(await handlerStatus(indexer, "sums")).toMatchObject({ undoable_from: 3001 });
  expect(await indexer.count("evm_private.undo_log")).toBe(1);
});

test("a rollback undoes the whole stretch that it cuts, in its own transaction", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 90, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await addSummer(indexer, "sums");
  await indexer.runUntilIdle();

  await indexer.sql`select evm.rollback(${chain.chainId}, 99)`;
  const calls = await callsOf(indexer, "sums");
  expect(calls.at(-1)?.[1]).toBeLessThan(100);
  expect(await totalOf(indexer, "sums")).toBe(calls.at(-1)?.[1] < 90 ? 10 : 100);

  indexer.start();
  await handles(indexer, "sums", 100);
  chain.reorg(89);
  chain.mineAt(101, transfer(7));
  await handles(indexer, "sums", 101);
  expect(await totalOf(indexer, "sums")).toBe(17);
});

test("a handler that raises stops alone, and resumes when mended", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await addSummer(indexer, "sound");
  await addSummer(
    indexer,
    "broken",
    {},
    `${summing("broken")}; raise 'no price' using hint = 'Add one'`,
  );

  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toMatch(/handler broken is failing: blocks 0 to \d+ failed: no price. Add one/);
  expect(await totalOf(indexer, "sound")).toBe(110);
  expect(await totalOf(indexer, "broken")).toBeNull();
  expect(await handlerStatus(indexer, "broken")).toMatchObject({ lag_blocks: 101 });

  await defineHandler(indexer, "broken", summing("broken"));
  await indexer.runUntilIdle();
  expect(await totalOf(indexer, "broken")).toBe(110);
  expect(await handlerStatus(indexer, "broken")).toMatchObject({ problem: null, failures: 0 });
});

test("a slow handler holds up no other, no indexing, no edit and no reorg", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await addSummer(indexer, "slow", {}, "perform pg_sleep(600)");
  await addSummer(indexer, "sums");
  const runner = indexer.start(["--concurrency", "1"]);
  const sleepers = () =>
    indexer.count("pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()");
  await eventually(sleepers).toBe(1);
  await handles(indexer, "sums", 100);

  await indexer.sql`update evm.subscriptions set priority = 1`;
  await indexer.subscribe("other", { dataset: "blocks", from_block: 90 });
  chain.reorg(99);
  chain.mineAt(102, transfer(7));
  await handles(indexer, "sums", 102);
  await indexer.reaches("other", 102);
  expect(await totalOf(indexer, "sums")).toBe(17);

  await runner.kill();
  await eventually(sleepers).toBe(0);
});

test("a subscription that has ended holds back no other, and gaps are skipped", async ({
  chain,
  node: _,
  indexer,
}) => {
  mineTransfers(chain, 10, 500);
  chain.finalized = 499;
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 5, to_block: 20 });
  await indexer.subscribe("later", { ...tokenTransfers, from_block: 490 });
  await addSummer(indexer, "sums", { subscriptions: ["coin", "later"] });
  await indexer.runUntilIdle();
  expect(await callsOf(indexer, "sums")).toEqual([
    [5, 20],
    [490, 499],
    [500, 500],
  ]);
});

test("a reorg of one chain keeps what another added to the same row", async ({
  chain,
  node: _,
  serve,
  indexer,
}) => {
  const second = new ScriptedChain({ chainId: 990_002 });
  await indexer.addChain(second.chainId, (await serve(second)).url);
  mineTransfers(chain, 100);
  mineTransfers(second, 200);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("other", { ...tokenTransfers, chain_id: second.chainId });
  const body = `if chain = ${chain.chainId} then ${summing("sums")};
    else ${summing("sums", "other")}; end if`;
  await addSummer(indexer, "sums", { subscriptions: ["coin", "other"] }, body);
  indexer.start();
  const total = () => totalOf(indexer, "sums");
  await eventually(total).toBe(300);

  chain.mine(transfer(1000));
  await eventually(total).toBe(1300);
  second.mine(transfer(20));
  await eventually(total).toBe(1320);
  chain.reorg(100);
  chain.mine(transfer(3));
  await eventually(total).toBe(323);
});
