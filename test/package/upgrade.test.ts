import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { expect } from "vitest";
import { install } from "../../runner/install/install.ts";
import { copyAsNextRelease } from "../install/next-release.ts";
import { runCli } from "../support/cli.ts";
import { dumpSchema, twoDatabases } from "../support/dump.ts";
import { test } from "../support/indexer.ts";
import { expectRows, recordRows } from "../support/recorded-rows.ts";
import { findProgram, lacksProgram, projectRoot } from "../support/requirements.ts";
import { execute } from "../support/server.ts";
import { shell, tokenJob } from "./support.ts";

const usersView = "create view large as select * from evm_decoded.token_transfer where value > 10";
const withPgDump = test.skipIf(lacksProgram("pg_dump"));

async function succeed(args, options) {
  const result = await runCli(args, options);
  expect(result.code, result.stderr).toBe(0);
  return result.stdout;
}

/** Fills a database with the release in one folder, and upgrades it with that in another. */
async function expectUpgrade(anvil, earlier, later) {
  const [databaseUrl, freshUrl] = await twoDatabases();
  const cli = (root, databaseUrl, ...args) =>
    succeed(args, { command: [process.execPath, path.join(root, "runner/main.ts")], databaseUrl });
  const job = await tokenJob(anvil);
  const setUp = `${job.subscribe} ${usersView}`;
  await cli(earlier, databaseUrl, "sql", setUp);
  await cli(earlier, databaseUrl, "run", "--until-idle");
  const recorded = await recordRows(databaseUrl);

  expect(await cli(later, databaseUrl, "install")).toContain("Upgraded");
  await expectRows(databaseUrl, recorded);
  expect(await execute(databaseUrl, "table large")).toHaveLength(1);

  await cli(later, freshUrl, "sql", setUp);
  expect(await dumpSchema(databaseUrl)).toBe(await dumpSchema(freshUrl));

  await job.mint(3n);
  await cli(later, databaseUrl, "run", "--until-idle");
  expect(await cli(later, databaseUrl, "sql", "--csv", job.query)).toBe(`${job.csv}3\n`);
  return databaseUrl;
}

withPgDump("a later release adds columns, and changes functions and views", async ({ anvil }) => {
  const view = (columns) =>
    `create or replace view evm.summary as select ${columns} from evm.logs;`;
  const routine = (type) =>
    `create or replace function evm.answer() returns ${type} return 42::${type};`;
  const earlier = copyAsNextRelease({ definition: view("address") + routine("integer") });
  const later = copyAsNextRelease({ definition: view("address, note") + routine("text") });
  fs.writeFileSync(
    path.join(later, "migrations/9999_then.sql"),
    `-- Up Migration
     alter table evm.logs add column note text;
     alter table evm.subscriptions add column weight integer not null default 7;
     drop function if exists evm.answer();`,
  );

  const databaseUrl = await expectUpgrade(anvil, earlier, later);
  const changed = `
    select evm.answer(), (select weight from evm.subscriptions), summary.note, token.note as viewed
    from evm.summary, evm_decoded.token limit 1`;
  expect([...(await execute(databaseUrl, changed))]).toEqual([
    { answer: "42", weight: 7, note: null, viewed: null },
  ]);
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
