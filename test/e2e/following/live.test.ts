import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { eventually, test } from "../../support/indexer.ts";
import type { Json } from "../../support/rpc-server.ts";
import { transfer } from "../../support/scripted-chain.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

test("the head does not wait for a backfill, and joins it without gap or duplicate", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, ...range(10, 5000, 70));
  const history = Promise.withResolvers<void>();
  node.intercept("eth_getLogs", async ({ params }, next) => {
    if (Number(params[0].fromBlock) === 0) await history.promise;
    return next();
  });
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await eventually(() => indexer.rows("select state from evm.ranges where from_block = 0")).toEqual(
    [{ state: "running" }],
  );

  for (const value of [1_000_001, 1_000_002]) {
    chain.mine(transfer(value));
    await eventually(() => storedValues(indexer)).toContain(value);
  }
  expect(await indexer.status("coin")).toMatchObject({ state: "backfilling" });
  expect(await indexer.rows("select min(from_block) from evm.gaps")).toEqual([{ min: 0 }]);

  history.resolve();
  for (const value of range(1, 20)) {
    chain.mine(transfer(value));
    await sleep(10);
  }
  await expectTransfersOf(chain, indexer);
  expect(await indexer.status("coin")).toMatchObject({
    state: "live",
    head_block: chain.head,
    percent: 100,
    problem: null,
  });
  expect(await indexer.count("evm.gaps")).toBe(0);
});

test("new blocks that are left to jobs do not wait for a long backfill either", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 100_000);
  await sql`update evm.endpoints set max_log_range = 10 where true`;
  node.intercept("eth_getLogs", async ({ params }, next) => {
    if (Number(params[0].fromBlock) < 100_000) await sleep(100);
    return next();
  });
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await eventually(() => storedValues(indexer)).toContain(10);

  // More at once than the follower fetches itself.
  mineTransfers(chain, 100_050);
  await eventually(() => storedValues(indexer)).toContain(100_050);
  expect((await indexer.status("coin")).indexed_through).toBeLessThan(50_000);
});

test("a running sidecar takes up new, paused and resumed subscriptions", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 5, 200);
  indexer.start();
  await eventually(() => indexer.count("evm.runners")).toBe(1);

  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("fresh", { ...tokenTransfers, from_block: null });
  await indexer.subscribe("ending", { ...tokenTransfers, to_block: 201 });
  await expectTransfersOf(chain, indexer);
  await indexer.reaches("fresh", 200);

  await sql`update evm.subscriptions set enabled = false where name = 'coin'`;
  mineTransfers(chain, 201, 202);
  await indexer.reaches("fresh", 202);
  expect(await storedValues(indexer, "fresh")).toEqual([200, 201, 202]);
  expect(await storedValues(indexer, "ending")).toEqual([5, 200, 201]);
  expect(await indexer.status("ending")).toMatchObject({ state: "complete" });
  expect(await indexer.status("coin")).toMatchObject({ state: "paused", indexed_through: 200 });

  await sql`update evm.subscriptions set enabled = true`;
  await expectTransfersOf(chain, indexer);
});

test("confirmations keep rows behind the head, and final_through tells which are final", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  await sql`update evm.chains set confirmations = 3`;
  mineTransfers(chain, ...range(95, 100));
  chain.finalized = 90;
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([95, 96, 97]);
  expect(await indexer.status("coin")).toMatchObject({ indexed_through: 97, final_through: 90 });

  // Shallower than the confirmations, so no stored row is touched.
  chain.reorg(98);
  chain.mineEmpty(4);
  await sql`update evm.chains set finality_depth = 6`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([95, 96, 97, 98]);
  expect(await indexer.status("coin")).toMatchObject({ indexed_through: 99, final_through: 96 });
});

test("a socket announces heads, and is opened again when it drops", async ({
  chain,
  serve,
  indexer,
}) => {
  const node = await serve(chain);
  await indexer.addChain(chain.chainId, node.wsUrl, { poll_interval: "10 minutes" });
  chain.mine(transfer(1));
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await eventually(node.subscribers).toBe(1);
  chain.mine(transfer(2));
  await expectTransfersOf(chain, indexer);

  node.dropSockets();
  chain.mine(transfer(3));
  await eventually(() => node.callsTo("eth_subscribe").length).toBeGreaterThan(1);
  await expectTransfersOf(chain, indexer);
  chain.mine(transfer(4));
  await expectTransfersOf(chain, indexer);
});

test("LISTEN evm hears of indexed, finalized and undone blocks", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  const events: Json[] = [];
  await sql.listen("evm", (payload) => events.push(JSON.parse(payload)));
  const heard = (event: string) => events.filter((found) => found.event === event);
  mineTransfers(chain, 5, 100);
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();

  const indexed = () => heard("indexed").flatMap((e) => range(e.from_block, e.to_block));
  await eventually(() => indexed().sort((a, b) => a - b)).toEqual(range(0, 100));
  expect(heard("indexed")[0]).toMatchObject({ chain_id: chain.chainId, subscription: "coin" });

  chain.reorg(99);
  chain.mineEmpty(2);
  await eventually(() => heard("rollback")).toMatchObject([
    { chain_id: chain.chainId, from_block: 100 },
  ]);

  chain.mineEmpty(49);
  await eventually(() => heard("finalized").at(-1)).toMatchObject({ to_block: 150 - 64 });
});

test("evm.wait returns once caught up, and tells its progress", async ({
  chain,
  node,
  indexer,
  databaseUrl,
}) => {
  const notices: string[] = [];
  const session = connect(databaseUrl, { onnotice: ({ message }) => notices.push(message) });
  onTestFinished(() => session.end({ timeout: 0 }));
  mineTransfers(chain, 5, 500);
  const gate = Promise.withResolvers<void>();
  node.intercept("eth_getLogs", (_, next) => gate.promise.then(() => next()));
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await eventually(() => indexer.count("evm.runners")).toBe(1);

  await expect(session`call evm.wait('coin', '200 ms')`).rejects.toThrow(/coin/);
  notices.length = 0;
  const waiting = session`call evm.wait('coin')`.execute();
  await eventually(() => notices.join()).toContain("coin");
  gate.resolve();
  await waiting;
  expect(await storedValues(indexer)).toEqual([5, 500]);
});

test("evm.wait says why it would wait for ever", async ({ node: _, indexer, sql }) => {
  await indexer.subscribe("coin", tokenTransfers);
  await expect(sql`call evm.wait('coin', '100 ms')`).rejects.toMatchObject({
    message: expect.stringMatching(/runner/),
    hint: expect.stringMatching(/run/),
  });
  await expect(sql`call evm.wait('nothing')`).rejects.toThrow(/nothing/);
  const uncommitted = sql.begin(async (open) => {
    await open`insert into evm.subscriptions (name, chain_id) select 'new', chain_id from evm.chains`;
    await open`call evm.wait('new')`;
  });
  await expect(uncommitted).rejects.toMatchObject({
    hint: expect.stringMatching(/commit/i),
  });
});

test("sessions that wait for each other over a decoded row hold up no new block", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  chain.mine(transfer(1));
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  // pg_locks shows the second one's place in the queue as an exclusive lock, under the table's id.
  const sessions = [connect(databaseUrl, { max: 1 }), connect(databaseUrl, { max: 1 })];
  onTestFinished(() => Promise.all(sessions.map((session) => session.end({ timeout: 0 }))));
  const lockRows = "begin; select from evm_decoded.coin_transfer for update";
  await sessions[0].unsafe(lockRows);
  sessions[1].unsafe(lockRows).catch(() => {});
  await eventually(() => indexer.count("pg_locks where locktype = 'tuple'")).toBeGreaterThan(0);

  indexer.start();
  await indexer.reaches("coin", chain.mine(transfer(2)));
});
