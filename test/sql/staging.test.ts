import { expect } from "vitest";
import { connect } from "../../runner/database/connect.ts";
import { test as base } from "../support/database.ts";

/** One session, as a pooler would hand it to one client after another. */
const test = base.extend({
  session: async ({ databaseUrl }, use) => {
    const session = connect(databaseUrl, { max: 1 });
    await use(session);
    await session.end();
  },
});

const open = (tx, table) => tx`select evm_private.open_staging(array[${table}::text])`;
const stage = (tx, table) =>
  tx.unsafe(`insert into pg_temp.staged_${table} (block_number) values (1)`);
const count = async (tx, table) =>
  (await tx.unsafe(`select count(*)::integer from pg_temp.staged_${table}`))[0].count;

test("an upgrade during a landing does not empty its staging tables", async ({ sql, session }) => {
  const upgrade = () => sql`alter function evm_private.open_staging cost 101`;
  await session.begin(async (tx) => {
    await open(tx, "logs");
    await stage(tx, "logs");
    await upgrade();
    await open(tx, "matches");
    expect(await count(tx, "logs")).toBe(1);
  });

  // The next transaction gets tables of the new shape.
  await sql`alter table evm.logs add column note text`;
  await open(session, "logs");
  expect([...(await session`select note from pg_temp.staged_logs`)]).toEqual([]);
});

test("no staged row outlives its transaction, whatever was rolled back", async ({ session }) => {
  const abandon = async (tx) => {
    await open(tx, "traces");
    await stage(tx, "traces");
    throw new Error("abandoned");
  };
  await open(session, "logs");
  await expect(session.begin(abandon)).rejects.toThrow("abandoned");
  await expect(stage(session, "traces")).rejects.toThrow("check constraint");

  await session.begin(async (tx) => {
    await stage(tx, "logs");
    await expect(tx.savepoint(abandon)).rejects.toThrow("abandoned");
    await open(tx, "traces");
    await stage(tx, "traces");
    await open(tx, "parts");
    expect([await count(tx, "logs"), await count(tx, "traces")]).toEqual([1, 1]);
  });
  expect([await count(session, "logs"), await count(session, "traces")]).toEqual([0, 0]);
});
