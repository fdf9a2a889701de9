import { randomBytes } from "node:crypto";
import { test as base, inject } from "vitest";
import { connect, type Sql } from "../../runner/database/connect.ts";
import { execute, ownerRole, withDatabase } from "./server.ts";

export { ownerRole, startTestServer } from "./server.ts";

export type TestDatabase = {
  name: string;
  /** Connected as the owner, who is no superuser. */
  sql: Sql;
  databaseUrl: string;
  /** The same database, as the superuser. */
  superuserUrl: string;
  drop: () => Promise<void>;
};

/** Makes a database that the caller drops, for `beforeAll`. Tests use the fixtures below. */
export async function createDatabase({ installed = true } = {}): Promise<TestDatabase> {
  const name = `test_${randomBytes(6).toString("hex")}`;
  const admin = inject("superuserUrl");
  const template = installed ? "evm" : "template0";
  await execute(admin, `create database ${name} template ${template} owner ${ownerRole}`);

  const databaseUrl = withDatabase(inject("templateUrl"), name);
  const sql = connect(databaseUrl);
  const drop = async () => {
    await sql.end({ timeout: 0 });
    await execute(admin, `drop database if exists ${name} with (force)`);
  };
  return { name, sql, databaseUrl, superuserUrl: withDatabase(admin, name), drop };
}

/** Each test gets its own installed database. `newDatabase` makes more; all are dropped after it. */
export const test = base.extend<{
  newDatabase: typeof createDatabase;
  database: TestDatabase;
  sql: Sql;
  databaseUrl: string;
  superuserUrl: string;
}>({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  newDatabase: async ({}, use) => {
    const made: TestDatabase[] = [];
    await use(async (options) => {
      const database = await createDatabase(options);
      made.push(database);
      return database;
    });
    await Promise.all(made.map((database) => database.drop()));
  },
  database: async ({ newDatabase }, use) => use(await newDatabase()),
  sql: ({ database }, use) => use(database.sql),
  databaseUrl: ({ database }, use) => use(database.databaseUrl),
  superuserUrl: ({ database }, use) => use(database.superuserUrl),
});
