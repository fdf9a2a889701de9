import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../runner/database/connect.ts";
import { install } from "../../runner/install/index.ts";
import { runCli, temporaryFolder } from "../support/cli.ts";
import { test } from "../support/indexer.ts";
import { findProgram, lacksProgram, projectRoot } from "../support/requirements.ts";
import { execute, ownerRole, startTestServer, withDatabase } from "../support/server.ts";
import { shell, tokenJob } from "./support.ts";

const usersView = "create view large as select * from evm_decoded.token_transfer where value > 10";
const withPgDump = test.skipIf(lacksProgram("pg_dump"));

/** Two empty databases, on the version of Postgres that Debian's pg_dump can read. */
async function twoDatabases() {
  const server = await startTestServer({ version: "15", installed: false });
  onTestFinished(server.destroy);
  await execute(server.superuserUrl, `create database other owner ${ownerRole}`);
  return [server.databaseUrl, withDatabase(server.databaseUrl, "other")];
}

async function succeed(args, options) {
  const result = await runCli(args, options);
  expect(result.code, result.stderr).toBe(0);
  return result.stdout;
}

async function dumpSchema(url) {
  // pg-boss adds partitions for its statistics as days pass, and pg_dump's \restrict key is random.
  const flags = "--schema-only --exclude-table='evm_jobs.queue_stats_*'";
  const dump = await shell(projectRoot, `${findProgram("pg_dump")} ${flags} ${url}`);
  return dump.replace(/^\\(un)?restrict .*$/gm, "");
}

/** For each public table, a query of the columns that it has now, with the rows that it gives. */
async function recordRows(url) {
  const sql = connect(url, { max: 1 });
  const tables = await sql`
    select format('select row(%s)::text from %s order by 1',
                  string_agg(quote_ident(attname), ', ' order by attnum), attrelid::regclass) as query
    from pg_attribute join pg_class on oid = attrelid
    where relnamespace::regnamespace::text in ('evm', 'evm_decoded') and relkind in ('r', 'p')
      and attnum > 0 and not attisdropped
    group by attrelid`;
  const recorded = await Promise.all(
    tables.map(async ({ query }) => ({ query, rows: [...(await sql.unsafe(query))] })),
  );
  await sql.end();
  return recorded;
}

// It starts from PG_EVM_UPGRADE_FROM, else the last release's tag, else the last commit.
withPgDump("an upgrade keeps every row and ends as a new install does", async ({ anvil }) => {
  const lastRelease = "git describe --tags --abbrev=0 --match 'v*' 2>/dev/null || echo HEAD";
  const from = process.env.PG_EVM_UPGRADE_FROM ?? (await shell(projectRoot, lastRelease)).trim();
  const earlier = temporaryFolder();
  await shell(projectRoot, `git archive ${from} | tar -x -C ${earlier}`);
  fs.symlinkSync(path.join(projectRoot, "node_modules"), path.join(earlier, "node_modules"));

  const [databaseUrl, freshUrl] = await twoDatabases();
  const job = await tokenJob(anvil);
  const command = [process.execPath, path.join(earlier, "runner/main.ts")];
  await succeed(["sql", `${job.subscribe} ${usersView}`], { command, databaseUrl });
  await succeed(["run", "--until-idle"], { command, databaseUrl });
  const recorded = await recordRows(databaseUrl);

  // So that everything is reloaded even when sql/ has not changed since.
  await execute(databaseUrl, "update evm_private.installation set checksum = 'earlier'");
  expect(await install({ databaseUrl })).toBe("upgraded");
  for (const { query, rows } of recorded) {
    expect([...(await execute(databaseUrl, query))], query).toEqual(rows);
  }
  expect(await execute(databaseUrl, "table large")).toHaveLength(1);

  await succeed(["sql", `${job.subscribe} ${usersView}`], { databaseUrl: freshUrl });
  expect(await dumpSchema(databaseUrl)).toBe(await dumpSchema(freshUrl));
});

withPgDump.for(["plain", "partitioned"])(
  "a dump of %s tables restores, and a runner carries on",
  async (layout, { anvil }) => {
    const [original, databaseUrl] = await twoDatabases();
    if (layout === "partitioned") {
      await succeed(["sql", "select evm.partition_tables(100)"], { databaseUrl: original });
    }
    const job = await tokenJob(anvil);
    await succeed(["sql", `${job.subscribe} ${usersView}`], { databaseUrl: original });
    await succeed(["run", "--until-idle"], { databaseUrl: original });

    const restore = `${findProgram("psql")} -Xq -v ON_ERROR_STOP=1 ${databaseUrl}`;
    await shell(projectRoot, `${findProgram("pg_dump")} ${original} | ${restore}`);
    expect(await install({ databaseUrl })).toBe("unchanged");

    await job.mint(3n);
    await succeed(["run", "--until-idle"], { databaseUrl });
    expect(await succeed(["sql", "--csv", job.query], { databaseUrl })).toBe(`${job.csv}3\n`);
    expect((await runCli(["uninstall"], { databaseUrl })).stderr).toContain(
      ": view public.large. ",
    );
  },
);
