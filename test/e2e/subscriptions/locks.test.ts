import { randomBytes } from "node:crypto";
import { pad, toEventSelector } from "viem";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { install } from "../../../runner/install/install.ts";
import { readSources } from "../../../runner/install/sources.ts";
import { copyAsNextRelease } from "../../install/next-release.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { otherToken, token, transfer, transferAbi } from "../../support/scripted-chain.ts";
import { mineTransfers, storedValues, tokenTransfers } from "../../support/transfers.ts";

function openSession(databaseUrl: string) {
  const sql = connect(databaseUrl, { max: 1 });
  onTestFinished(() => sql.end({ timeout: 0 }));
  return sql;
}

const someoneWaits = (indexer: Indexer) =>
  eventually(() =>
    indexer.count(
      "pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
    ),
  ).toBe(1);

const listed = { watchlist: "coins", abi: transferAbi };
const addMember = (indexer: Indexer, address: string, from_block: number | null = null) =>
  indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address, from_block });

async function indexListedToken(indexer: Indexer) {
  await addMember(indexer, token);
  await indexer.subscribe("coin", listed);
  await indexer.runUntilIdle();
}

test("a role with no grant can take no lock that stops a chain, an edit or an upgrade", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  const role = `stranger_${randomBytes(4).toString("hex")}`;
  await sql.unsafe(`create role ${role} login`);
  const stranger = openSession(Object.assign(new URL(databaseUrl), { username: role }).href);
  await indexer.subscribe("coin", tokenTransfers);

  // The keys that were once ours, and any that pg_locks gives away.
  const seen = await sql.begin(async (tx) => {
    await tx`select evm.reindex('coin', 0, 1), evm.rollback(${chain.chainId}, 0)`;
    return tx`
      select classid::bigint << 32 | objid::bigint as key from pg_locks
      where locktype = 'advisory' and pid = pg_backend_pid()`;
  });
  for (const { key } of seen) await stranger`select pg_advisory_lock(${key}::bigint)`;
  await stranger`
    select pg_advisory_lock(hashtextextended('pg-evm ' || name, key))
    from unnest('{install,chain,coverage,schedule}'::text[]) as name,
      unnest(array[0, ${chain.chainId}::bigint]) as key`;
  await expect(stranger`select from evm_private.locks for update`).rejects.toThrow("denied");

  mineTransfers(chain, 10, 20);
  await sql`update evm.subscriptions set from_block = 15 where name = 'coin'`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([20]);
  expect(await install({ databaseUrl }, readSources(copyAsNextRelease()))).toBe("upgraded");
}, 30_000);

test("an open UPDATE of an address does not deadlock with a new subscription to its list", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  await indexListedToken(indexer);

  const session = openSession(databaseUrl);
  await session`begin`;
  await session`update evm.watchlist_addresses set address = ${otherToken} where true`;
  const subscribing = indexer.subscribe("later", listed);
  await someoneWaits(indexer);
  await Promise.all([session`commit`, subscribing]);

  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([2]);
  expect(await storedValues(indexer, "later")).toEqual([2]);
});

const overtakers = {
  "a landing": ({ chain }) => chain.mine(transfer(2)),
  "a new subscription": ({ indexer }) => indexer.subscribe("later", listed),
};
const removals = {
  "an address": "delete from evm.watchlist_addresses where true",
  blocks: "select evm.rollback(chain_id, 5) from evm.chains",
};

test.for(Object.keys(removals).flatMap((what) => Object.keys(overtakers).map((by) => [what, by])))(
  "removing %s fails if the snapshot is older than %s, and then leaves no row",
  async ([what, by], { chain, node: _, indexer, databaseUrl }) => {
    chain.mineAt(10, transfer(1));
    await indexListedToken(indexer);

    const session = openSession(databaseUrl);
    await session.unsafe("begin isolation level repeatable read; select");
    await overtakers[by]({ chain, indexer });
    await indexer.runUntilIdle();
    await expect(session.unsafe(removals[what])).rejects.toMatchObject({ code: "40001" });

    await session`rollback`;
    await session.unsafe(`begin isolation level repeatable read; ${removals[what]}; commit`);
    for (const { name } of await indexer.rows("select name from evm.subscriptions")) {
      expect(await storedValues(indexer, name)).toEqual([]);
    }
  },
);

test("an edit whose snapshot is older than a new address loses none of its rows", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  await indexListedToken(indexer);

  const session = openSession(databaseUrl);
  await session.unsafe("begin isolation level repeatable read; select");
  await addMember(indexer, otherToken);
  await session.unsafe("update evm.subscriptions set name = 'renamed' where true; commit");
  await indexer.runUntilIdle();
  expect(await storedValues(indexer, "renamed")).toEqual([1, 2]);
});

test("a reorg orphans a child whose table and view a user has dropped", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  const abi = "event Created(address indexed child)";
  const create = (child: `0x${string}`) => ({
    logs: [{ address: token, topics: [toEventSelector(abi), pad(child)] }],
  });
  chain.mineAt(5, create(token));
  chain.mineAt(10, create(otherToken), transfer(1, { token: otherToken }));
  await indexer.subscribe("maker", { abi });
  await sql`insert into evm.factories values ('coins', 'maker', 'Created', 'child')`;
  await indexer.subscribe("coin", listed);
  await indexer.runUntilIdle();

  await sql`update evm.subscriptions set enabled = false where name = 'coin'`;
  await sql.unsafe("drop table evm_decoded.coin_transfer; drop view evm_decoded.coin");
  chain.reorg(9);
  chain.mineEmpty(2);
  indexer.start();
  await indexer.reaches("maker", 11);
  expect(await indexer.count("evm.watchlist_addresses")).toBe(1);
  expect(await sql`delete from evm.watchlist_addresses where true returning 1`).toHaveLength(1);
});

test("a rollback keeps locks only on the decoded tables that lose rows", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  chain.mineAt(5, transfer(5), transfer(6, { token: otherToken }));
  mineTransfers(chain, 20);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("quiet", { ...tokenTransfers, address: [otherToken] });
  await indexer.subscribe("ended", { ...tokenTransfers, to_block: 10 });
  await indexer.subscribe("edited", tokenTransfers);
  await indexer.runUntilIdle();
  await sql`update evm.subscriptions set address = null, enabled = false where name = 'edited'`;

  // A table that cannot hold the blocks is not even looked at.
  await openSession(databaseUrl).unsafe("begin; lock table evm_decoded.ended_transfer");
  const locked = await sql.begin(async (tx) => {
    await tx`select evm.rollback(${chain.chainId}, 15)`;
    return tx`
      select distinct relname from pg_locks join pg_class on oid = relation
      where pid = pg_backend_pid() and relnamespace = 'evm_decoded'::regnamespace
        and relkind in ('r', 'p')
      order by 1`.values();
  });
  expect(locked.flat()).toEqual(["coin_transfer", "edited_transfer"]);
  expect(await storedValues(indexer, "edited")).toEqual([5]);
}, 30_000);

test.for([
  "update evm.watchlist_addresses set from_block = 1 where true",
  "delete from evm.watchlist_addresses where true",
])(
  "a reorg waits for an open change to a factory's child, and stops no landing: %s",
  async (change, { chain, node: _, indexer, sql, databaseUrl }) => {
    const abi = "event Created(address indexed child)";
    chain.mineAt(10, { logs: [{ address: token, topics: [toEventSelector(abi), pad(token)] }] });
    await indexer.subscribe("maker", { abi });
    await sql`insert into evm.factories values ('coins', 'maker', 'Created', 'child')`;
    if (change.startsWith("update")) await indexer.subscribe("coin", listed);
    await indexer.runUntilIdle();

    const session = openSession(databaseUrl);
    await session.unsafe(`begin; ${change}`);
    const rollingBack = sql`select evm_private.roll_back(${chain.chainId}, 5)`.execute();
    await someoneWaits(indexer);
    await sql.unsafe(
      `set local lock_timeout = '1s'; select evm_private.lock_chain_shared(${chain.chainId})`,
    );
    await Promise.all([session`commit`, rollingBack]);
  },
);

test("an insert that queues behind an edit has not yet taken its name", async ({
  node: _,
  indexer,
  databaseUrl,
}) => {
  await indexer.subscribe("coin");
  const session = openSession(databaseUrl);
  await session.unsafe("begin; update evm.subscriptions set priority = 1 where true");
  const refusal = indexer.subscribe("later", listed).catch((error) => error);
  await someoneWaits(indexer);
  await session.unsafe("update evm.subscriptions set name = 'later' where true; commit");
  expect(await refusal).toMatchObject({ code: "23505" });
});

test("an edit does not wait for a name whose taker may queue behind it", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  await indexer.subscribe("coin");
  const session = openSession(databaseUrl);
  await session.unsafe(`
    begin; insert into evm.subscriptions (name, chain_id) values ('later', ${chain.chainId})`);
  await expect(
    sql.unsafe("set local lock_timeout = '2s'; update evm.subscriptions set name = 'later'"),
  ).rejects.toMatchObject({ code: "23505", message: expect.stringContaining("later") });
});

test("an open transaction with immediate constraints stops no other subscription", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  mineTransfers(chain, 10);
  await indexer.subscribe("coin", listed);
  await indexer.subscribe("other", tokenTransfers);
  const session = openSession(databaseUrl);
  await session.unsafe(`
    begin; set constraints all immediate;
    insert into evm.watchlist_addresses (watchlist, address) values ('coins', '${token}')`);
  await indexer.runUntilIdle();
  await session`commit`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([10]);
});

test("a user's trigger that adds an address keeps a landing's locks in order", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  await indexer.subscribe("coin", listed);
  await indexer.subscribe("maker", tokenTransfers);
  await sql.unsafe(`
    create function enlist() returns trigger language plpgsql as $$ begin
      insert into evm.watchlist_addresses (watchlist, address) values ('coins', '${otherToken}');
      return null;
    end $$;
    create trigger enlist after insert on evm_decoded.maker_transfer
    for each row execute function enlist()`);

  // As far as the commit of another new address has come when the landing arrives.
  const session = openSession(databaseUrl);
  await session.unsafe(`
    begin; select evm_private.take_lock('watchlist ' || hashtextextended('coins', 0))`);
  const running = indexer.runUntilIdle();
  await someoneWaits(indexer);
  await session.unsafe(`select evm_private.lock_coverage(${chain.chainId}); commit`);
  expect((await running).stderr).not.toContain("deadlock");
  expect(await storedValues(indexer)).toEqual([2]);
});

test.for(["update evm.reads set block_number = 2 where true", "delete from evm.reads where true"])(
  "a change to a read that a runner may need cannot be left open: %s",
  async (change, { indexer, sql }) => {
    await indexer.addChain(1);
    await indexer.insert("evm.reads", { chain_id: 1, address: token, signature: "function f()" });
    const [limit] = await sql.begin(async (tx) => {
      await tx.unsafe(change);
      return tx`show idle_in_transaction_session_timeout`.values();
    });
    expect(limit).toEqual(["20s"]);
  },
);
