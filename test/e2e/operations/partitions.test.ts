import { expect } from "vitest";
import { install } from "../../../runner/install/install.ts";
import { readSources } from "../../../runner/install/sources.ts";
import { uninstall } from "../../../runner/install/uninstall.ts";
import { test as base, eventually, type Indexer } from "../../support/indexer.ts";
import { ScriptedChain } from "../../support/scripted-chain.ts";
import {
  expectTransfersOf,
  mineTransfers,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

/** The shared template may be partitioned already. */
const test = base.extend({
  database: async ({ newDatabase }, use) => {
    const database = await newDatabase({ installed: false });
    await install(database);
    await use(database);
  },
});

/** The chain and first block of each partition of a table. */
async function partitionsOf(indexer: Indexer, table: string) {
  const rows = await indexer.rows(`
    select pg_get_expr(relpartbound, oid) as bound
    from pg_partition_tree('${table}') join pg_class on oid = relid where isleaf and level > 0
  `);
  return rows.map(({ bound }) => bound.match(/\d+/g).slice(0, 2).join(":")).sort();
}

const catalog = `
  select oid::regclass::text as name, coalesce(relacl, acldefault('r', relowner))::text as acl,
         obj_description(oid, 'pg_class') as comment,
         case when relkind = 'v' then translate(pg_get_viewdef(oid), '()', '')
           else replace(pg_get_indexdef(oid), ' ONLY', '') end as definition
  from pg_class where relnamespace::regnamespace::text in ('evm', 'evm_private')
  union all
  select attrelid::regclass || '.' || attname, attacl::text, col_description(attrelid, attnum),
         attnotnull::text
  from pg_attribute join pg_class on pg_class.oid = attrelid
  where relnamespace = 'evm'::regnamespace and attnum > 0 and not attisdropped
  union all
  select oid::regprocedure::text,
         array(select unnest(coalesce(proacl, acldefault('f', proowner)))::text order by 1)::text,
         obj_description(oid, 'pg_proc'), prosrc
  from pg_proc where pronamespace::regnamespace::text in ('evm', 'evm_private')
  order by 1
`;

test("partitioning keeps every definition and grant, and upgrade and uninstall work", async ({
  chain,
  node: _,
  indexer,
  database,
  sql,
}) => {
  await sql`grant select on evm.logs to pg_monitor with grant option`;
  await sql`grant select (hash) on evm.blocks to public`;
  const before = await indexer.rows(catalog);
  await sql`select evm.partition_tables(100)`;
  await sql`select evm.partition_tables(100)`;
  expect(await indexer.rows(catalog)).toEqual(before);
  await expect(sql`select evm.partition_tables()`).rejects.toThrow("already partitioned, by 100");

  mineTransfers(chain, 5);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await install(database, { ...readSources(), checksum: "next" })).toBe("upgraded");
  expect(await storedValues(indexer)).toEqual([5]);
  expect(await uninstall(database)).toBe(true);
});

test("only a new installation can be partitioned", async ({ indexer, sql }) => {
  const partition = (size: number | null = 100) => sql`select evm.partition_tables(${size})`;
  await expect(partition(0)).rejects.toThrow("cannot have 0 blocks");
  await expect(partition(null)).rejects.toThrow("cannot have NULL blocks");

  await sql`create view mine as select * from evm.logs`;
  await sql`create index by_miner on evm.blocks (miner)`;
  await expect(partition()).rejects.toThrow("destroy index evm.by_miner, view public.mine");

  await sql`insert into evm.withdrawals values (1, 1, now(), 1, 1, '', 1)`;
  await expect(partition()).rejects.toThrow("evm.withdrawals cannot be partitioned");

  await indexer.addChain(1);
  await indexer.subscribe("coin", tokenTransfers);
  await expect(partition()).rejects.toThrow("once there are subscriptions");
});

test("partitions exist only where a chain has rows, and evm.prune drops them", async ({
  serve,
  indexer,
  sql,
}) => {
  await sql`select evm.partition_tables(100)`;
  const [tall, short] = [71, 72].map((chainId) => new ScriptedChain({ chainId }));
  mineTransfers(tall, 5, 150, 250, 20_000_001);
  mineTransfers(short, 7, 95);
  for (const [name, chain] of Object.entries({ tall, short })) {
    await indexer.addChain(chain.chainId, (await serve(chain)).url);
    await indexer.subscribe(name, { ...tokenTransfers, chain_id: chain.chainId });
  }
  indexer.start();
  await expectTransfersOf(tall, indexer, "tall");
  await expectTransfersOf(short, indexer, "short");

  // The head of the short chain is near the end of its partition.
  const tallOnes = ["71:0", "71:100", "71:200", "71:20000000"];
  await eventually(() => partitionsOf(indexer, "evm.logs")).toEqual([
    ...tallOnes,
    "72:0",
    "72:100",
  ]);
  expect(await partitionsOf(indexer, "evm_decoded.tall_transfer")).toEqual(tallOnes);
  expect(await partitionsOf(indexer, "evm.traces")).toEqual([]);

  // A second subscription is filled from stored rows, which no node sends.
  await indexer.subscribe("watched", { ...tokenTransfers, chain_id: 71 });
  await expectTransfersOf(tall, indexer, "watched");
  await sql`
    create table gone (value numeric);
    create function note() returns trigger language plpgsql
    as $$ begin insert into public.gone values (old.value); return null; end $$;
    create trigger note after delete on evm_decoded.watched_transfer
    for each row execute function note();
    create view pinned as select * from evm_private.logs_71_100;
  `.simple();

  expect(await indexer.rows("select evm.prune(71, 251) as rows")).toEqual([{ rows: 9 }]);
  expect(await partitionsOf(indexer, "evm_decoded.tall_transfer")).toEqual(tallOnes.slice(2));
  expect(await partitionsOf(indexer, "evm.logs")).toEqual([...tallOnes.slice(1), "72:0", "72:100"]);
  expect(await indexer.count("gone")).toBe(3);
  expect(await indexer.count("pinned")).toBe(0);
  expect(await storedValues(indexer, "tall")).toEqual([20_000_001]);
  expect(await storedValues(indexer, "short")).toEqual([7, 95]);

  await sql`select evm.backfill('tall', 0, 10)`;
  await eventually(() => storedValues(indexer, "tall")).toEqual([5, 20_000_001]);
  expect(await indexer.rows("select * from evm.validate(71)")).toEqual([]);
  await sql`delete from evm.subscriptions where name = 'tall'`;
});
