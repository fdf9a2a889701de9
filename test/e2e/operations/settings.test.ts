import { randomBytes } from "node:crypto";
import { expect, inject, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { createWorkload } from "../../releases/workload.ts";
import { runCli, startCli, temporaryFolder } from "../../support/cli.ts";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import { startPgBouncer } from "../../support/pgbouncer.ts";
import { lacksProgram } from "../../support/requirements.ts";
import { bob } from "../../support/scripted-chain.ts";
import { execute, ownerRole, withDatabase } from "../../support/server.ts";
import { expectTransfersOf, mineTransfers, tokenTransfers } from "../../support/transfers.ts";

const unusual = {
  datestyle: "SQL, DMY",
  timezone: "Asia/Kolkata",
  intervalstyle: "sql_standard",
  standard_conforming_strings: "off",
  backslash_quote: "off",
  bytea_output: "escape",
  extra_float_digits: "-14",
  quote_all_identifiers: "on",
  array_nulls: "off",
  transform_null_equals: "on",
  client_encoding: "LATIN1",
  default_transaction_isolation: "serializable",
};

async function alter(url: string, settings: Record<string, string>) {
  const name = new URL(url).pathname.slice(1);
  const changes = Object.entries(settings).map(([key, value]) => `${key} = '${value}'`);
  await execute(url, changes.map((change) => `alter database ${name} set ${change}`).join(";"));
}

/** An empty database that folds case as Turkish does, and sorts digits as numbers. */
async function unusualDatabase() {
  const [admin, name] = [inject("superuserUrl"), `test_${randomBytes(6).toString("hex")}`];
  await execute(
    admin,
    `create database ${name} template template0 owner ${ownerRole}
     locale_provider icu icu_locale 'tr-TR-u-kn-ka-shifted'`,
  );
  onTestFinished(async () => void (await execute(admin, `drop database ${name} with (force)`)));
  const url = withDatabase(inject("templateUrl"), name);
  await alter(url, unusual);
  return url;
}

async function succeed(databaseUrl: string, ...args: string[]) {
  const { code, stdout, stderr } = await runCli(args, { databaseUrl });
  expect(code, stderr).toBe(0);
  expect(stderr).not.toMatch(/failed|cannot|WARNING/);
  return stdout;
}

test("every dataset, a handler, a reorg and an archive work under unusual settings", async ({
  anvil,
}) => {
  const [url, copy] = [await unusualDatabase(), await unusualDatabase()];
  const workload = await createWorkload(anvil);
  await succeed(
    url,
    "sql",
    `select evm.partition_tables(100); ${workload.setUp}
     insert into evm.subscriptions (name, chain_id, dataset, include, from_block, abi, arguments)
     select 'filtered', chain_id, 'TRANSACTIONS', '{RECEIPTS}', 0, abi,
            '{"to": {"IN": ["${bob}"]}}'
     from evm.subscriptions where name = 'sent';
     insert into evm.reads (chain_id, address, signature, arguments)
     select ${anvil.chainId}, address_bytes, 'function balanceOf(address) returns (uint256)', '["${bob}"]'
     from evm.watchlist_addresses`,
  );
  await succeed(url, "run", "--until-idle");
  await workload.pay(200n);
  await succeed(url, "run", "--until-idle");
  await anvil.reorg(1);
  await workload.pay(300n);
  await anvil.mine(3);
  await succeed(url, "run", "--until-idle");

  await workload.expectTransfers(url, "payments");
  await workload.expectTotals(url);
  await workload.expectBalances(url);
  const query = `
    select (select count(*) from evm.validate(${anvil.chainId})) as findings,
           (select sum(amount) from evm_decoded.filtered_call_transfer) as paid,
           (select count(*) from evm_decoded.filtered) as calls,
           (select result #>> '{}' from evm.reads) as held,
           (select "to" from evm_decoded.filtered_call_transfer limit 1) as payee`;
  expect(await succeed(url, "sql", "--csv", query)).toBe(
    `findings,paid,calls,held,payee\n0,370,2,70,${bob}\n`,
  );
  expect(await succeed(url, "status")).toContain("100.0%");

  const folder = temporaryFolder();
  await succeed(url, "export", folder);
  await succeed(copy, "import", folder);
  await workload.expectTransfers(copy, "evm_decoded.coin_transfer");
  await succeed(copy, "uninstall");
});

test("the pure functions and errors are the same under unusual settings", async ({
  databaseUrl,
}) => {
  const url = await unusualDatabase();
  await succeed(url, "install");
  const query = `
    select evm.checksum('${bob}') as checksum, evm.hex(evm.keccak256('Transfer()')) as hash,
           evm.hex(evm.address(' ${bob.toUpperCase()} ')) as address`;
  expect([...(await execute(url, query))]).toEqual([...(await execute(databaseUrl, query))]);

  const sql = connect(url, { max: 1 });
  onTestFinished(() => sql.end());
  const indexer = createIndexer({ sql, databaseUrl: url });
  await indexer.addChain(1, "HTTPS://MAINNET.INFURA.TEST", { verify: "LINKS" });
  await indexer.subscribe("it");
  await sql`update evm.subscriptions set enabled = false`;
  expect((await sql`select name from evm.endpoints`)[0].name).toBe("mainnet.infura.test");
  await sql`set client_encoding = 'LATIN1'`;
  await expect(sql`call evm.wait('IT')`).rejects.toThrow("subscription it is paused");
  await expect(indexer.subscribe("bad", { ...tokenTransfers, arguments: [1] })).rejects.toThrow(
    "not an object",
  );
});

test.skipIf(lacksProgram("pgbouncer")).for(["directly", "behind PgBouncer"])(
  "a role's limits and isolation level do not reach the runner, %s",
  async (route, { chain, node: _, indexer, sql, databaseUrl }) => {
    mineTransfers(chain, 5, 1_234_567);
    await indexer.subscribe("coin", tokenTransfers);
    // A user's trigger makes each landing slow, and sees what the runner's statements run under.
    await sql.unsafe(`
      create table seen (isolation text, style text);
      create function note() returns trigger language plpgsql as $$ begin
        insert into public.seen values (current_setting('transaction_isolation'));
        perform pg_sleep(0.7) where tg_op = 'INSERT';
        return null;
      end $$;
      create trigger note after insert or delete on evm_decoded.coin_transfer
      for each row execute function note();
      create table styles (style text primary key);
      create function handle(bigint, bigint, bigint) returns void language sql as $$
        insert into styles values (current_setting('datestyle')) on conflict do nothing
      $$;
      insert into evm.handlers (name, subscriptions, function) values ('h', '{coin}', 'handle')`);
    const pooled = route === "directly" ? databaseUrl : await startPgBouncer(databaseUrl);
    const session = await sql.reserve();
    const watcher = createIndexer({ sql: session, databaseUrl });
    await alter(databaseUrl, {
      ...unusual,
      statement_timeout: "500",
      lock_timeout: "1",
      idle_in_transaction_session_timeout: "200",
      idle_session_timeout: "1500",
    });

    const runner = startCli(["run", "--port", "0"], { databaseUrl: pooled });
    await expectTransfersOf(chain, watcher);
    chain.reorg(1_234_566);
    mineTransfers(chain, 1_234_568);
    await expectTransfersOf(chain, watcher);
    expect(await watcher.rows("select distinct isolation from seen")).toEqual([
      { isolation: "read committed" },
    ]);
    // A handler is the user's own SQL.
    await eventually(() => watcher.rows("table styles")).toEqual([{ style: "SQL, DMY" }]);
    const [, address] = await runner.waitFor(/url=(\S+)/);
    expect(await (await fetch(`${address}/metrics`)).text()).toMatch(/head_block\S* 1234568\n/);
    const [{ statement_timeout }] = await execute(pooled, "show statement_timeout");
    expect(statement_timeout).toBe("500ms");
    session.release();
  },
);

test("evm.wait says what a statement_timeout cut short", async ({ node: _, indexer, sql }) => {
  await indexer.subscribe("coin");
  const session = await sql.reserve();
  await session`set statement_timeout = '1s'`;
  await expect(session`call evm.wait('coin')`).rejects.toMatchObject({
    code: "57014",
    message: "subscription coin has not caught up within the statement_timeout of 1s",
    hint: expect.stringContaining("set statement_timeout = 0"),
  });
  session.release();
});

test("evm.wait passes on no control character", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  mineTransfers(chain, 5);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.sql.unsafe(String.raw`
    create function handle(bigint, bigint, bigint) returns void language plpgsql
    as $$ begin raise 'odd token' using hint = e'\x1b[2J'; end $$;
    insert into evm.handlers (name, subscriptions, function) values ('h', '{coin}', 'handle')`);
  await indexer.startAndWait();
  const notices = [];
  const session = connect(databaseUrl, { onnotice: ({ message }) => notices.push(message) });
  await session`call evm.wait('coin')`.finally(() => session.end());
  expect(notices.join()).toMatch(/^[ -~]*odd token\. +\[2J[ -~]*$/);
});
