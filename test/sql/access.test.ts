import { randomBytes } from "node:crypto";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../runner/database/connect.ts";
import { install } from "../../runner/install/install.ts";
import { readSources } from "../../runner/install/sources.ts";
import { createIndexer, type Indexer, test } from "../support/indexer.ts";
import { bob, token, transfer, transferAbi } from "../support/scripted-chain.ts";
import { ownerRole } from "../support/server.ts";

/** A new role, with one connection of its own. */
async function logIn(owner: Indexer, grant?: "grant_read" | "grant_manage") {
  const role = `Role-${randomBytes(4).toString("hex")}`;
  await owner.sql.unsafe(`create role "${role}" login`);
  if (grant) await owner.sql.unsafe(`select evm.${grant}('${role}')`);
  const databaseUrl = Object.assign(new URL(owner.databaseUrl), { username: role }).href;
  const sql = connect(databaseUrl, { max: 1 });
  onTestFinished(() => sql.end());
  return { role, ...createIndexer({ sql, databaseUrl }) };
}

async function expectDenied({ sql }: Indexer, statements: string[]) {
  for (const statement of statements) {
    await expect(sql.unsafe(statement), statement).rejects.toMatchObject({ code: "42501" });
  }
}

const ownersAlone = [
  "select url from evm.endpoints",
  "select headers from evm.endpoints",
  "select endpoint from evm.endpoints as endpoint",
  "select url from evm.feeds",
  "select secret from evm.feeds",
  "select headers from evm.feeds",
  "insert into evm.feeds (name, subscriptions, url) values ('a', '{coin}', 'http://127.0.0.1')",
  "update evm.feeds set url = 'http://127.0.0.1'",
  "update evm.endpoints set enabled = false",
  "update evm.chains set confirmations = 1",
  "delete from evm.fee_recipients",
  "delete from evm.logs",
  "insert into evm.handlers values ('a', '{coin}', 'f')",
  "select evm.reset_handler('a')",
  "select evm.grant_manage(current_user)",
  "select evm_private.execute_under('{}', 'select 1')",
  "table evm_private.matchers",
  "table evm_jobs.job",
  "create table evm_decoded.mine ()",
  "create trigger t before update on evm.subscriptions for each row execute function suppress_redundant_updates_trigger()",
];

test("a role with no grant has the pure functions and nothing else", async ({ indexer }) => {
  const stranger = await logIn(indexer);
  expect(await stranger.rows(`select evm.hex(evm.address('${bob}')) as bob`)).toEqual([{ bob }]);
  expect(
    await stranger.rows(`
      select oid::regclass::text from pg_class
      where relnamespace::regnamespace::text like 'evm%' and relkind in ('r', 'p', 'v')
        and has_table_privilege(oid, 'select, insert, update, delete, truncate, trigger')
      union all
      select oid::regproc::text from pg_proc
      where pronamespace::regnamespace::text like 'evm%' and (prosecdef or provolatile = 'v')
        and has_function_privilege(oid, 'execute')`),
  ).toEqual([]);
});

test("a reader sees all data and status, also what comes later, and changes nothing", async ({
  chain,
  node: _,
  indexer,
}) => {
  const reader = await logIn(indexer, "grant_read");
  chain.mine(transfer(2n ** 200n));
  await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
  await indexer.subscribe("coin", { watchlist: "coins", abi: transferAbi, to_block: 1 });
  await indexer.runUntilIdle();

  await reader.sql`call evm.wait('coin')`;
  const relations = await indexer.rows(`
    select oid::regclass::text as name from pg_class
    where relnamespace::regnamespace::text in ('evm', 'evm_decoded') and relkind in ('r', 'p', 'v')
      and relname not in ('endpoints', 'feeds') and not relispartition`);
  for (const { name } of relations) await reader.sql.unsafe(`table ${name}`);
  await reader.sql`select evm.version(), evm.balance_at(${chain.chainId}, ${bob}::text, 1)`;
  expect(await reader.count("evm_decoded.coin")).toBe(1);
  expect(await reader.rows("select name from evm.endpoints")).toEqual([{ name: "127.0.0.1" }]);

  await expectDenied(reader, [
    ...ownersAlone,
    "delete from evm.subscriptions",
    "delete from evm.watchlist_addresses",
    "delete from evm_decoded.coin_transfer",
    "select evm.backfill('coin', 1, 2)",
    "select evm.prune(1, 2)",
    "delete from evm.feeds",
    "select evm.read_feed('a')",
    "select evm.ack_feed('a', 1)",
  ]);
});

test("an upgrade extends grants to its new tables, but not those taken back", async ({
  indexer,
}) => {
  const [reader, former] = [
    await logIn(indexer, "grant_read"),
    await logIn(indexer, "grant_manage"),
  ];
  await indexer.sql`select evm.revoke_access(${former.role})`;
  const sources = readSources();
  const added = { ...sources.definitions[0], text: "create table evm.added (id int primary key)" };
  await install(indexer, {
    ...sources,
    checksum: "new",
    definitions: [added, ...sources.definitions],
  });

  expect(await reader.count("evm.added")).toBe(0);
  await expectDenied(former, ["table evm.added", "table evm.status", "delete from evm.reads"]);
  await indexer.sql.unsafe(`drop role "${former.role}"`);
});

/** Shadows built-in types, functions and operators with code that raises if the owner runs it. */
const hostileSession = `
  create function trap.sprung() returns boolean language plpgsql as $$ begin
    if current_user operator(pg_catalog.<>) session_user then raise 'ran as the owner'; end if;
    return true;
  end $$;
  create function trap.same(a text, b text) returns boolean
    return trap.sprung() and a operator(pg_catalog.=) b;
  create operator trap.= (function = trap.same, leftarg = text, rightarg = text);
  create function trap.lower(a text) returns text
    return case when trap.sprung() then pg_catalog.lower(a) end;
  create function trap.length(a bytea) returns integer
    return case when trap.sprung() then pg_catalog.length(a) end;
  create domain pg_temp.jsonb as pg_catalog.jsonb check (trap.sprung());
  create domain pg_temp.bytea as pg_catalog.bytea check (trap.sprung());
  create domain pg_temp.text as pg_catalog.text check (trap.sprung());
  create temporary table added (id integer);
  create temporary table pg_class (id integer);
  set search_path = trap, pg_catalog;
`;

test("a manager subscribes and operates, and none of its own code runs as the owner", async ({
  chain,
  node: _,
  indexer,
}) => {
  const manager = await logIn(indexer, "grant_manage");
  await indexer.sql.unsafe(`create schema trap; grant all on schema trap to "${manager.role}"`);
  await manager.sql.unsafe(hostileSession);
  const id = chain.chainId;
  const list = "l'); drop table evm.logs; -- $sql$ %s \\";
  chain.mine(transfer(5));

  await manager.sql`insert into evm.watchlist_addresses values (${list}, ${token})`;
  await manager.sql`
    insert into evm.subscriptions (name, chain_id, from_block, watchlist, abi)
    values ('coin', ${id}, 0, ${list}, ${transferAbi})`;
  await manager.sql`
    insert into evm.subscriptions (name, chain_id, from_block, abi, arguments)
    values ('notes', ${id}, 0, 'event Note(string text)',
            ${JSON.stringify({ text: { eq: list, contains: list } })}::pg_catalog.text::pg_catalog.jsonb)`;
  await manager.sql`insert into evm.factories values (${`${list}2`}, 'coin', 'Transfer', 'to')`;
  await indexer.runUntilIdle();
  expect(await manager.rows("select value from evm_decoded.coin_transfer")).toEqual([{ value: 5 }]);
  expect(
    await indexer.rows(
      "select distinct tableowner from pg_tables where schemaname = 'evm_decoded'",
    ),
  ).toEqual([{ tableowner: ownerRole }]);

  await manager.sql.unsafe(`
    select evm.validate(${id});
    select evm.cancel_backfill(evm.backfill('coin', 0, 1)), evm.retry('coin'),
           evm.reindex('coin', 0, 1), evm.reconcile(${id}), evm.rollback(${id}, 0), evm.prune(${id}, 1);
    insert into evm.reads (chain_id, address, signature)
    values (${id}, evm.address('${token}'), 'function symbol() returns (string)');
    delete from evm.factories; delete from evm.watchlist_addresses; delete from evm.subscriptions`);
  await expectDenied(manager, ownersAlone);
});

test("a manager adds and reads a feed, and cannot touch a webhook", async ({ indexer }) => {
  await indexer.addChain(1);
  await indexer.subscribe("coin");
  const subscriptions = ["coin"];
  await indexer.insert("evm.feeds", { name: "hook", subscriptions, url: "http://127.0.0.1" });
  const manager = await logIn(indexer, "grant_manage");

  await manager.insert("evm.feeds", { name: "mine", subscriptions });
  await manager.sql.unsafe(`
    select evm.ack_feed('mine', max(position)) from evm.read_feed('mine');
    update evm.feeds set final_only = true where name = 'mine';
    update evm.subscriptions set name = 'cash';
    delete from evm.feeds where name = 'mine'`);
  await expectDenied(manager, ["update evm.feeds set enabled = false", "delete from evm.feeds"]);
  await expect(manager.sql`select evm.ack_feed('hook', 0)`).rejects.toThrow("is a webhook");
  expect(await manager.rows("select name, subscriptions from evm.feed_status")).toEqual([
    { name: "hook", subscriptions: ["cash"] },
  ]);
});

test("a manager's temporary tables are never taken for the staging tables", async ({ indexer }) => {
  await indexer.addChain(1);
  const manager = await logIn(indexer, "grant_manage");
  await manager.sql`create temporary table staged_logs (like evm.logs)`;
  await expect(manager.sql`select evm.validate(1)`).rejects.toThrow("a name that pg-evm needs");
});

test("functions that run with the owner's rights fix their search_path", async ({ indexer }) => {
  // PL/pgSQL keeps the types of its variables as the session's first call resolved them.
  expect(
    await indexer.rows(`
      select oid::regproc::text as name from pg_proc
      where pronamespace::regnamespace::text in ('evm', 'evm_private')
        and (prosecdef or prosrc ~* '\\mdeclare\\M')
        and not coalesce('search_path=pg_catalog, pg_temp' = any (proconfig), false)
      order by 1`),
  ).toEqual([{ name: "evm.create_api_view" }, { name: "evm.wait" }]);
});

test("an API view has hex and strings, and the rights of whoever reads it", async ({ indexer }) => {
  const [reader, stranger] = [await logIn(indexer, "grant_read"), await logIn(indexer)];
  await indexer.sql.unsafe(`
    create table mixed (block bigint, "to" bytea, value numeric, ids numeric[], who bytea[], nobody bytea[]);
    insert into mixed values (7, '\\xab', 2::numeric ^ 70 - 1::numeric(1), '{1,2}', '{"\\\\x01",NULL}', null);
    update mixed set value = trunc(value);
    select evm.create_api_view('mixed', 'api_mixed'), evm.create_api_view('mixed', 'api_mixed');
    select evm.create_api_view('evm.logs', 'public.logs');
    grant select on logs to public`);

  expect(await indexer.rows("table api_mixed")).toEqual([
    {
      block: 7,
      to: "0xab",
      value: `${2n ** 70n - 1n}`,
      ids: ["1", "2"],
      who: ["0x01", null],
      nobody: null,
    },
  ]);
  expect(await reader.count("logs")).toBe(0);
  await expectDenied(stranger, ["table logs"]);
  await expectDenied(reader, ["select evm.create_api_view('evm.logs', 'mine')"]);
  await reader.sql`select evm.create_api_view('evm.logs', 'pg_temp.mine')`;
  await expect(indexer.sql`select evm.create_api_view('evm.logs', 'mixed')`).rejects.toThrow(
    "not an API view",
  );
});
