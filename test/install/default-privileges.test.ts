import { expect } from "vitest";
import { install } from "../../runner/install/install.ts";
import { readSources } from "../../runner/install/sources.ts";
import { createIndexer, test } from "../support/indexer.ts";
import { createRoles, listDefaults, listPrivileges, wideDefaults } from "../support/privileges.ts";
import { execute } from "../support/server.ts";
import { mineTransfers, tokenTransfers } from "../support/transfers.ts";
import { copyAsNextRelease } from "./next-release.ts";

const narrowDefaults = ["tables", "sequences", "functions", "types", "schemas"]
  .map((kind) => `alter default privileges revoke all on ${kind} from public, current_user;`)
  .join("");

test("whatever the default privileges, each role gets the same, on later objects too", async ({
  chain,
  serve,
  newDatabase,
  databaseUrl,
}) => {
  const [other, reader, manager] = await createRoles(databaseUrl, "other", "reader", "manager");
  mineTransfers(chain, 5);
  const node = await serve(chain);
  const next = readSources(
    copyAsNextRelease({
      migration: "create table evm.added (id serial); create type evm.mood as enum ()",
      definition: "create function evm.added() returns void language sql as ''",
    }),
  );

  async function privilegesUnder(before: string, after = "select") {
    const database = await newDatabase({ installed: false });
    const { sql, databaseUrl: url } = database;
    await sql.unsafe(before);
    const defaults = await listDefaults(url);
    await install(database);
    expect(await listDefaults(url)).toEqual(defaults);

    await sql`select evm.grant_read(${reader}), evm.grant_manage(${manager})`;
    await sql.unsafe(after);
    await sql`select evm.partition_tables(100)`;
    const indexer = createIndexer(database);
    await indexer.addChain(chain.chainId, node.url);
    await indexer.subscribe("coin", { ...tokenTransfers, to_block: 5 });
    await indexer.runUntilIdle();
    await indexer.subscribe("pool", { dataset: "pending_transactions", from_block: null });
    await install(database, next);

    const asReader = Object.assign(new URL(url), { username: reader }).href;
    const query = `select evm.checksum("to"), state from evm_decoded.coin_transfer, evm.status`;
    expect(await execute(asReader, query)).toHaveLength(2);
    return listPrivileges(url);
  }

  const usual = await privilegesUnder("select");
  expect(usual).toContain(`${reader} SELECT evm_decoded.coin`);
  const perSchema = `alter default privileges in schema evm, evm_decoded, evm_private, evm_jobs`;
  expect(
    await privilegesUnder(
      `${wideDefaults(other)} create schema evm`,
      `${perSchema} grant all on tables to ${other}, ${reader};
       ${perSchema} grant all on functions to ${manager}`,
    ),
  ).toEqual(usual);
  expect(
    await privilegesUnder(narrowDefaults, `${perSchema} revoke all on tables from ${reader}`),
  ).toEqual(usual);
});

test("of default privileges, an API view keeps SELECT for those who can read its source", async ({
  sql,
  databaseUrl,
}) => {
  const [other, reader] = await createRoles(databaseUrl, "other", "reader");
  await sql.unsafe(`${wideDefaults(`${other}, ${reader}`)} select evm.grant_read('${reader}')`);
  const granted = async () => {
    await sql`select evm.create_api_view('evm.logs', 'public.logs')`;
    const rows = await sql`
      select grantee::regrole || ' ' || privilege_type as line from pg_class, aclexplode(relacl)
      where oid = 'logs'::regclass and grantee <> relowner order by 1`;
    return rows.map(({ line }) => line);
  };
  expect(await granted()).toEqual([`${reader} SELECT`]);
  await sql.unsafe(`grant select on logs to ${other}`);
  expect(await granted()).toEqual([`${other} SELECT`, `${reader} SELECT`]);
});

test("grants by hand outlast edits and upgrades, and a renamed reader gets new tables", async ({
  indexer,
  sql,
  databaseUrl,
}) => {
  const [other, reader] = await createRoles(databaseUrl, "other", "reader");
  await indexer.addChain(1);
  await indexer.subscribe("early");
  await sql.unsafe(`
    ${wideDefaults(other)} grant select on evm_decoded.early, evm.logs to ${other};
    select evm.grant_read('${reader}'); alter role ${reader} rename to ${reader}_2;
    update evm.subscriptions set topic0 = array[repeat('0', 64)]`);
  await indexer.subscribe("late");
  await install(indexer, readSources(copyAsNextRelease()));

  const privileges = await listPrivileges(databaseUrl);
  expect(privileges).toContain(`${reader}_2 SELECT evm_decoded.late`);
  expect(privileges.filter((line) => line.startsWith(other))).toEqual([
    `${other} SELECT evm.logs`,
    `${other} SELECT evm_decoded.early`,
  ]);
});
