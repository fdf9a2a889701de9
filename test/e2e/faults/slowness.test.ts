// What is a stall and what is not. Times are set back, so that no test waits for a limit.
import { randomUUID } from "node:crypto";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";

async function startWatched(indexer: Indexer) {
  const runner = indexer.start(["--port", "0"]);
  const [, monitor] = await runner.waitFor(/url=(http:\S+)/);
  return { ...runner, ready: async () => (await fetch(`${monitor}/ready`)).status };
}

async function ageLags(indexer: Indexer) {
  await eventually(() => indexer.count("evm_private.lags")).toBeGreaterThan(0);
  await indexer.sql`update evm_private.lags set since = since - interval '1 hour' where true`;
}

const hindrances = {
  "is slow": (node) => node.intercept("eth_getLogs", () => new Promise(() => {})),
  fails: (node) => node.disable("eth_getLogs", "eth_getBlockReceipts", "eth_getTransactionReceipt"),
};

test.for(Object.keys(hindrances))(
  "a job that %s is told of, and leaves the runner ready",
  async (hindrance, { chain, node, indexer }) => {
    mineTransfers(chain, 10, 100);
    hindrances[hindrance](node);
    await indexer.subscribe("coin", { ...tokenTransfers, to_block: 20 });
    const runner = await startWatched(indexer);
    await ageLags(indexer);
    await runner.waitFor(/subscription coin stalled/);
    expect((await indexer.status("coin")).problem).not.toBeNull();
    expect(await runner.ready()).toBe(200);
  },
);

test("a landing that never ends is named, and the runner is not ready", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 20 });
  await sql.unsafe(`
    create function doze() returns trigger language plpgsql
      as 'begin perform pg_sleep(600); return null; end';
    create trigger doze after insert on evm_decoded.coin_transfer execute function doze();
    create or replace function evm_private.stall_time() returns interval return interval '1 s'`);
  const runner = await startWatched(indexer);
  const [, pid] = await runner.waitFor(/nothing has landed .* process (\d+)/);
  expect(
    await indexer.count(`pg_stat_activity where pid = ${pid} and wait_event = 'PgSleep'`),
  ).toBe(1);
  expect(await runner.ready()).toBe(503);
});

/** Two subscriptions that lack blocks, and runners that do only what the test says. */
async function byHand(indexer: Indexer) {
  const { sql } = indexer;
  await indexer.addChain(1);
  await indexer.subscribe("coin");
  await indexer.subscribe("other");
  await sql`update evm_private.chain_state set head_block = 99, handed_over_block = 99 where true`;
  return async (runner: string, lateness = 0): Promise<boolean> => {
    const [{ follows }] = await sql`
      select follows
      from evm_private.tick(${runner}, 'host', 1, null, 1, jsonb_build_object(1, ${lateness}::int))`;
    await sql`select evm_private.troubles(${runner}, null)`;
    return follows;
  };
}

const stalled = async ({ sql }: Indexer) =>
  (await sql`select subscription from evm_private.stalls() order by 1`.values()).flat();

test("the wait for a turn is no part of a stall", async ({ indexer, sql }) => {
  const [beat, runner] = [await byHand(indexer), randomUUID()];
  const startJob = (name: string) =>
    sql.unsafe(`
      select evm_private.enqueue_range(1, '[0,10)', '{${name}}', 0);
      update evm_jobs.job set state = 'active', heartbeat_on = now() where true;
      update evm_private.progress set landed_at = now() where subscription = 'other'`);
  await beat(runner);
  await startJob("other");
  await beat(runner);
  await ageLags(indexer);
  await startJob("coin");
  await beat(runner);
  expect(await stalled(indexer)).toEqual([]);
});

test("a subscription that gets no job is stalled, though another lands at the head", async ({
  indexer,
  sql,
}) => {
  const [beat, runner] = [await byHand(indexer), randomUUID()];
  await beat(runner);
  await ageLags(indexer);
  await sql`update evm_private.progress set landed_at = now() where subscription = 'other'`;
  await beat(runner);
  expect(await stalled(indexer)).toEqual(["coin"]);
});

test("runners that share a slow node do not keep taking the lease from each other", async ({
  indexer,
  sql,
}) => {
  const [beat, first, second] = [await byHand(indexer), randomUUID(), randomUUID()];
  expect(await beat(first, 20)).toBe(true);
  expect(await beat(second)).toBe(true);
  await beat(second, 20);
  expect(await beat(first)).toBe(false);

  await sql`select evm_private.end_look(1, ${second}, 99, 0, true)`;
  expect(await beat(first)).toBe(true);
});

test("a reorg that keeps giving up on a lock is a stall, which names the holder", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  mineTransfers(chain, 10);
  await indexer.subscribe("coin", tokenTransfers);
  await sql.unsafe(`
    create or replace function evm_private.stall_time() returns interval return interval '4 s';
    create or replace function evm_private.limit_transaction() returns void language plpgsql
      as 'begin set local lock_timeout = 2500; end'`);
  const runner = await startWatched(indexer);
  await indexer.reaches("coin", 10);

  const session = connect(databaseUrl, { max: 1 });
  onTestFinished(() => session.end({ timeout: 0 }));
  const [{ pid }] = await session`select pg_backend_pid() as pid`;
  await session.unsafe("begin; select from evm_decoded.coin_transfer for share");
  chain.reorg(9);
  chain.mineEmpty(2);
  await eventually(async () => (await indexer.status("coin")).problem, 20_000).toMatch(
    new RegExp(`the head has not been followed .* process ${pid} `),
  );
  await eventually(runner.ready).toBe(503);
  await session`commit`;
  await indexer.reaches("coin", 11);
});
