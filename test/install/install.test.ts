import { spawnSync } from "node:child_process";
import { getConstructionPlans, getRollbackPlans } from "pg-boss";
import { expect, onTestFinished } from "vitest";
import { install } from "../../runner/install/install.ts";
import { jobsSchemaSql, jobsSchemaVersion } from "../../runner/install/jobs-schema.ts";
import { installScript } from "../../runner/install/script.ts";
import { packageVersion, readSources } from "../../runner/install/sources.ts";
import {
  assertSchemaCurrent,
  readInstallation,
  SchemaMismatchError,
} from "../../runner/install/state.ts";
import { runCli } from "../support/cli.ts";
import { ownerRole, test } from "../support/database.ts";
import { startPgBouncer } from "../support/pgbouncer.ts";
import { findProgram, lacksProgram } from "../support/requirements.ts";
import { execute, withDatabase } from "../support/server.ts";
import { copyAsNextRelease } from "./next-release.ts";

function nextRelease(changes = {}) {
  return readSources(copyAsNextRelease(changes));
}

function psql(databaseUrl, input) {
  const flags = ["-Xq", "-v", "ON_ERROR_STOP=1", databaseUrl];
  return spawnSync(findProgram("psql"), flags, { input, encoding: "utf8" });
}

test("the owner installs without being a superuser", async ({ sql }) => {
  const [row] = await sql`select evm.version(), current_setting('is_superuser') as superuser`;
  expect(row).toEqual({ version: packageVersion(), superuser: "off" });
});

test("of several installs at once, one does the work", async ({ newDatabase }) => {
  const { databaseUrl } = await newDatabase({ installed: false });
  const outcomes = await Promise.all([1, 2, 3].map(() => install({ databaseUrl })));
  expect(outcomes.sort()).toEqual(["installed", "unchanged", "unchanged"]);
});

test.skipIf(lacksProgram("pgbouncer"))(
  "installs race through a transaction pooler, and leave no lock or setting in it",
  async ({ newDatabase }) => {
    const { databaseUrl: direct, sql } = await newDatabase({ installed: false });
    const databaseUrl = await startPgBouncer(direct, { poolSize: 2 });
    const outcomes = await Promise.all([1, 2, 3].map(() => install({ databaseUrl })));
    expect(outcomes.sort()).toEqual(["installed", "unchanged", "unchanged"]);

    const locks = await sql`
      select from pg_locks join pg_database on oid = database
      where locktype = 'advisory' and datname = current_database()`;
    expect(locks).toHaveLength(0);
    for (const _connection of [1, 2]) {
      const [row] = await execute(databaseUrl, "show check_function_bodies");
      expect(row).toEqual({ check_function_bodies: "on" });
    }
  },
);

test("a URL may prefer TLS that is not there, and hold an ORM's parameters", async ({
  databaseUrl,
}) => {
  const url = `${databaseUrl}?schema=public&sslmode=prefer&pgbouncer=true`;
  expect(await install({ databaseUrl: url }, nextRelease())).toBe("upgraded");
});

test("after an upgrade, the older program stops and does not undo it", async ({ database }) => {
  await assertSchemaCurrent(database.sql);
  expect(await install(database, nextRelease())).toBe("upgraded");

  await expect(assertSchemaCurrent(database.sql)).rejects.toThrow(SchemaMismatchError);
  await expect(install(database)).rejects.toThrow(/99\.0\.0.*newer than this program/);
});

test("a later version is refused even when it has no new migration", async ({ database }) => {
  await database.sql`update evm_private.installation set version = '10.0.0'`;
  const older = (version) => install(database, { ...readSources(), version });
  await expect(older("9.0.0")).rejects.toThrow(/newer/);
  await expect(older("10.0.0-rc.1")).rejects.toThrow(/newer/);
  expect(await older("10.0.1")).toBe("upgraded");
});

test("a new major version of Postgres reloads the functions", async ({ database }) => {
  await database.sql`update evm_private.installation set server_major = 14`;
  expect(await install(database)).toBe("upgraded");
  expect(await install(database)).toBe("unchanged");
});

test("pg-boss's schema is upgraded inside a transaction", async ({ newDatabase }) => {
  const { databaseUrl } = await newDatabase({ installed: false });
  const latest = jobsSchemaVersion();
  await execute(databaseUrl, getConstructionPlans("evm_jobs"));
  for (let version = latest; version > latest - 5; version--) {
    await execute(databaseUrl, getRollbackPlans("evm_jobs", version));
  }
  const upgrade = await jobsSchemaSql(latest - 5);
  const version = async () => (await execute(databaseUrl, "table evm_jobs.version"))[0].version;

  await execute(databaseUrl, `begin; ${upgrade}; rollback`);
  expect(await version()).toBe(latest - 5);
  await execute(databaseUrl, `begin; ${upgrade}; commit`);
  expect(await version()).toBe(latest);
});

test("a failing file is named with its line, and nothing is kept", async ({ database }) => {
  const broken = "select 1;\n\nselect nonsense;";
  await expect(install(database, nextRelease({ definition: broken }))).rejects.toThrow(
    'sql/next.sql:3: column "nonsense" does not exist',
  );
  await expect(install(database, nextRelease({ migration: broken }))).rejects.toThrow(
    "migrations/9999_next.sql:4: column",
  );
  expect((await database.sql`select to_regclass('evm.added') as added`)[0].added).toBeNull();
  await assertSchemaCurrent(database.sql);
});

test("what a superuser's upgrade creates belongs to the owner", async ({ sql, superuserUrl }) => {
  await install({ databaseUrl: superuserUrl }, nextRelease());
  const [table] = await sql`select tableowner from pg_tables where tablename = 'added'`;
  expect(table.tableowner).toBe(ownerRole);
});

test("a database that cannot hold pg-evm is refused with the reason", async ({ newDatabase }) => {
  const { name, sql, databaseUrl, superuserUrl } = await newDatabase({ installed: false });
  await sql`create schema evm create table mine (id int)`;
  await expect(install({ databaseUrl })).rejects.toThrow("already in use: evm");

  await expect(install({ databaseUrl: withDatabase(databaseUrl, "postgres") })).rejects.toThrow(
    `role ${ownerRole} may not create schemas`,
  );

  const latin = `${name}_latin`;
  await execute(superuserUrl, `create database ${latin} encoding 'LATIN1' template template0`);
  onTestFinished(async () => {
    await execute(withDatabase(superuserUrl, "postgres"), `drop database ${latin} with (force)`);
  });
  await expect(install({ databaseUrl: withDatabase(superuserUrl, latin) })).rejects.toThrow("UTF8");
});

test.skipIf(lacksProgram("psql"))(
  "psql alone loads the printed SQL, and later upgrades work on it",
  async ({ newDatabase }) => {
    const database = await newDatabase({ installed: false });
    const { sql, databaseUrl } = database;
    const printed = await runCli(["install", "--print"]);
    expect(psql(databaseUrl, printed.stdout)).toMatchObject({ status: 0, stderr: "" });
    expect(await install(database)).toBe("unchanged");
    expect([...(await sql`select * from evm_private.users_objects()`)]).toEqual([]);

    const next = nextRelease();
    const upgrade = await installScript(next, await readInstallation((text) => sql.unsafe(text)));
    expect(psql(databaseUrl, upgrade)).toMatchObject({ status: 0, stderr: "" });
    expect(psql(databaseUrl, upgrade).stderr).toContain("printed for another version");
    expect(await install(database, next)).toBe("unchanged");
    expect(await install(database, { ...next, version: "99.0.1" })).toBe("upgraded");
  },
);
