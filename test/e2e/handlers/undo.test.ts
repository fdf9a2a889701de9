import { execSync } from "node:child_process";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { uninstall } from "../../../runner/install/uninstall.ts";
import { defineHandler, handlerStatus } from "../../support/handlers.ts";
import { createIndexer, type Indexer, test } from "../../support/indexer.ts";
import { findProgram, lacksProgram } from "../../support/requirements.ts";
import { execute, ownerRole, startTestServer, withDatabase } from "../../support/server.ts";

const schema = `
  create type mood as enum ('up', 'down');
  create table pools (
    id bigint generated always as identity primary key,
    rank integer unique,
    "Odd ""name" text,
    doubled integer generated always as (rank * 2) stored,
    ratio float8, raw json, slots integer[], amount numeric, mood mood, bytes bytea,
    span interval, pad char(4), touched timestamptz
  );
  create table positions (
    pool bigint references pools on delete cascade, owner text, primary key (pool, owner));
  create table links (id integer primary key, next integer references links deferrable initially deferred);
  create table parts (id integer primary key, note text) partition by range (id);
  create table parts_low (note text, id integer not null);
  alter table parts attach partition parts_low for values from (0) to (100);

  insert into pools (rank, "Odd ""name", ratio, raw, slots, amount, mood, bytes, span, pad)
  values (1, e'a,"b" \\\\ (c)\\n\\\\"', '-0', 'null', '[3:4]={1,NULL}', 1.500, 'up', '\\x005c', '-1 day 2s', 'x'),
         (2, '', 0.1::float8 + 0.2, '{"a": 1,  "a":2}', '{}', 'NaN', null, '', null, ''),
         (3, null, 'Infinity', null, null, 2::numeric ^ 255, 'down', null, '1 month', null);
  insert into positions values (1, 'a'), (1, 'b'), (2, 'a');
  insert into links values (1, 2), (2, 1);
  insert into parts values (1, 'one');

  create function touch() returns trigger language plpgsql as $$
    begin new.touched := clock_timestamp(); return new; end $$;
  create trigger touch before insert or update on pools for each row execute function touch();
`;
const indexed = `
  update evm_private.chain_state set head_block = 5, handed_over_block = 5;
  update evm_private.progress set covered = '{[1,5]}'`;
const tables = ["pools", "positions", "links", "parts"];

function contents(indexer: Indexer) {
  const rows = tables.map((name) => `select '${name}' || item::text as line from ${name} as item`);
  return indexer.rows(`${rows.join(" union all ")} order by 1`);
}

/** Blocks 1 to 5 are indexed and not final. No runner is needed to step a handler. */
async function register(indexer: Indexer, body: string) {
  await indexer.addChain(1);
  await indexer.subscribe("coin", { from_block: 1 });
  await indexer.sql.unsafe(schema + indexed);
  await defineHandler(indexer, "work", body);
  await indexer.insert("evm.handlers", {
    name: "work",
    subscriptions: ["coin"],
    function: "work",
    tables,
  });
}

async function call(indexer: Indexer) {
  await indexer.sql.begin(async (sql) => {
    await sql`set local extra_float_digits = -3`;
    await sql`set local intervalstyle = sql_standard`;
    await sql`select evm_private.step_handler('work', 1)`;
  });
  expect(await handlerStatus(indexer, "work")).toMatchObject({ handled_through: 5 });
}

const writes = {
  "inserts and upserts": `
    insert into pools (rank) values (7); insert into positions values (lastval(), 'z');
    insert into pools (rank) values (1) on conflict (rank) do update set amount = 9;
    insert into parts values (2, 'two')`,
  updates: `
    update pools set "Odd ""name" = 'x', ratio = 1, raw = '1', slots = '{9}', amount = 1.5,
      mood = 'down', bytes = 'b', span = '1s', pad = 'pad', rank = rank + 10;
    update positions set owner = owner || '2'; update parts set id = 5, note = null`,
  "cascading deletes": "delete from pools; delete from links; delete from parts",
  "a delete and an insert of the same unique value": `
    delete from pools where id = 1; insert into pools (rank) values (1)`,
  "rows that trade unique values": `
    delete from pools where id = 1;
    update pools set rank = 0 where id = 2; update pools set rank = 2 where id = 3;
    update pools set rank = 3 where id = 2`,
  truncates: "truncate pools, parts cascade; insert into parts values (1, 'again')",
};

test.for(Object.entries(writes))(
  "a rollback and a reset take back %s exactly",
  async ([, body], { indexer }) => {
    await register(indexer, body);
    const before = await contents(indexer);
    await call(indexer);
    expect(await contents(indexer)).not.toEqual(before);

    await indexer.sql`select evm.rollback(1, 3)`;
    expect(await contents(indexer)).toEqual(before);
    expect(await handlerStatus(indexer, "work")).toMatchObject({ handled_through: null });
    expect(await indexer.count("pg_trigger where tgenabled = 'D'")).toBe(0);

    await indexer.sql.unsafe(`${indexed}; update evm_private.chain_state set finalized_block = 5`);
    await indexer.sql`select evm_private.step_handler('work', 1)`;
    await call(indexer);
    await indexer.sql`select evm.reset_handler('work')`;
    expect(await contents(indexer)).toEqual(before);
  },
);

test("the application's own writes and new columns survive a rollback", async ({ indexer }) => {
  await register(indexer, "update pools set amount = 7 where id = 1; delete from parts");
  await call(indexer);
  await indexer.sql.unsafe(`
    drop trigger touch on pools;
    update pools set pad = 'mine' where id = 1;
    insert into parts values (9, 'mine');
    alter table parts add column size integer not null default 4;
    select evm.rollback(1, 0)`);
  expect(await indexer.rows("select amount, pad from pools where id = 1")).toEqual([
    { amount: 1.5, pad: "mine" },
  ]);
  expect(await indexer.rows("select id, size from parts order by id")).toEqual([
    { id: 1, size: 4 },
    { id: 9, size: 4 },
  ]);
});

test.for([
  ["update pools set amount = 8", "something else has since changed"],
  [
    "create table pins (id int references links deferrable initially deferred); insert into pins values (3)",
    "foreign key",
  ],
  ["drop table pools cascade", "does not exist"],
])(
  "after `%s` the chain still rolls back, and the handler is stale",
  async ([change, why], { indexer }) => {
    await register(indexer, "update pools set amount = 7; insert into links values (3, 1)");
    await call(indexer);
    await indexer.sql.unsafe(change);
    await indexer.sql`select evm.rollback(1, 3)`;
    await indexer.sql`select evm_private.step_handler('work', 1)`;
    expect(await handlerStatus(indexer, "work")).toMatchObject({
      state: "stale",
      problem: expect.stringContaining(why),
    });
  },
);

test.skipIf(lacksProgram("pg_dump"))("undo data survives a dump and restore", async () => {
  // The version that Debian's pg_dump can read.
  const server = await startTestServer({ version: "15" });
  onTestFinished(server.destroy);
  await execute(server.superuserUrl, `create database copy owner ${ownerRole}`);
  const [indexer, copy] = ["evm", "copy"].map((name) => {
    const databaseUrl = withDatabase(server.databaseUrl, name);
    const sql = connect(databaseUrl);
    onTestFinished(() => sql.end());
    return createIndexer({ sql, databaseUrl });
  });
  await register(indexer, writes.updates);
  const before = await contents(indexer);
  await call(indexer);

  const dump = `${findProgram("pg_dump")} ${indexer.databaseUrl}`;
  execSync(`${dump} | ${findProgram("psql")} -Xq -v ON_ERROR_STOP=1 ${copy.databaseUrl}`);
  await copy.sql`select evm.rollback(1, 3)`;
  expect(await contents(copy)).toEqual(before);
});

test("deleting a handler, or uninstalling, leaves its tables without our triggers", async ({
  indexer,
}) => {
  await register(indexer, writes.updates);
  const triggers = () => indexer.count("pg_trigger where tgname like 'evm_undo%'");
  await indexer.sql`alter table links rename to chains`;
  await indexer.sql`delete from evm.handlers`;
  expect(await triggers()).toBe(0);

  await indexer.sql`insert into evm.handlers values ('work', '{coin}', 'work', '{pools,parts}')`;
  expect(await triggers()).toBeGreaterThan(0);
  expect(await uninstall(indexer)).toBe(true);
  expect(await triggers()).toBe(0);
  expect(await indexer.count("pools")).toBe(3);
});

test("registration says what is wrong, and what to do", async ({ indexer }) => {
  await register(indexer, "null");
  await indexer.sql.unsafe(`
    create table keyless (id integer);
    create view shown as select 1;
    create function narrow(integer, integer, integer) returns integer return 1;
    create function pure(bigint, bigint, bigint) returns integer immutable return 1`);
  const add = (values: string) => `insert into evm.handlers values (${values})`;

  for (const [statement, message] of [
    [add("'a b', '{coin}', 'work'"), "cannot be the name"],
    [add("'a', '{}', 'work'"), "names no subscription"],
    [add("'a', '{nope}', 'work'"), "subscription 'nope' does not exist"],
    [add("'a', '{coin}', 'narrow'"), "three bigint arguments"],
    [add("'a', '{coin}', null"), "three bigint arguments"],
    [add("'a', '{coin}', 'work(1); drop table pools; --'"), "there is no function"],
    [add("'a', '{coin}', 'pure'"), "not a plain volatile function"],
    [add("'a', '{coin}', 'work', '{a.b.c.d}'"), "does not exist"],
    [add("'a', '{coin}', 'work', '{keyless}'"), "has no primary key"],
    [add("'a', '{coin}', 'work', '{shown}'"), "not an ordinary table"],
    [add("'a', '{coin}', 'work', '{evm.logs}'"), "schema of pg-evm"],
    [add("'a', '{coin}', 'work', '{pools}'"), "listed by another handler"],
    ["update evm.handlers set name = 'b'", "cannot be renamed"],
    ["truncate evm.handlers", "cannot be truncated"],
    ["truncate evm.factories", "cannot be truncated"],
    ["delete from evm.subscriptions", "read by handler work"],
    ["update evm.subscriptions set name = 'b'", "read by handler work"],
    ["select evm.reset_handler('nope')", "does not exist"],
  ]) {
    await expect(indexer.sql.unsafe(statement), statement).rejects.toMatchObject({
      message: expect.stringContaining(message),
      hint: expect.stringMatching(/\w/),
    });
  }
});

test("names are looked up as they were at registration", async ({ indexer }) => {
  await register(indexer, "null");
  await indexer.sql.unsafe(`
    delete from evm.handlers;
    create schema "My App";
    set local search_path = "My App";
    create table parts (id bigint primary key);
    create function work(bigint, bigint, bigint) returns void language sql
      as 'insert into parts values ($3)';
    insert into evm.handlers values (' Work ', '{COIN}', ' WORK(bigint, int8, bigint)', '{" parts"}')`);
  await call(indexer);
  expect(await indexer.rows(`table "My App".parts`)).toEqual([{ id: 5 }]);
});
