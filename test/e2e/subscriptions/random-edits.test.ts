import process from "node:process";
import * as fc from "fast-check";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { createIndexer, test } from "../../support/indexer.ts";
import { apply, expectFreshRows, resetIfStale, startEditing, step } from "./random-edits.ts";

const seed = Number(process.env.PG_EVM_SEED ?? 5);
const steps = Number(process.env.PG_EVM_STEPS ?? 60);

test(`random edits against a running sidecar end as a fresh database does, seed ${seed}`, async ({
  chain,
  node,
  indexer,
  newDatabase,
}) => {
  const { feeds } = await startEditing(seed, { chain, indexer });
  const pauses = await fc.sample(fc.constantFrom(0, 0, 20, 200), { seed, numRuns: steps });
  const script = await fc.sample(step, { seed, numRuns: steps, unbiased: true });
  for (const [index, next] of script.entries()) {
    await apply(next, chain, indexer);
    await indexer.sql`select pg_sleep(${pauses[index] / 1000})`;
    await resetIfStale(indexer);
    if (index % 4 === 0) await feeds.read();
  }
  await expectFreshRows({ chain, node, indexer, newDatabase });
  await feeds.expectEqualToTables();
}, 180_000);

const levels = ["read committed", "repeatable read", "serializable"];
const pause = fc.constantFrom(0, 0, 0.02, 0.2);
const transaction = fc.record({
  edits: fc.array(step, { minLength: 1, maxLength: 3 }),
  before: pause,
  after: pause,
  commits: fc.constantFrom(true, true, true, false),
});

/** Another session took the name first, or removed what a step had just found. */
const lostRace = ["23505", "42704"];

test(`so do edits from sessions at every isolation level at once, seed ${seed}`, async ({
  chain,
  node,
  indexer,
  newDatabase,
  databaseUrl,
}) => {
  const { runner, feeds } = await startEditing(seed, { chain, indexer });

  /** Returns how many of its transactions committed. */
  async function edit(level: string, index: number) {
    const sql = connect(databaseUrl, { max: 1 });
    onTestFinished(() => sql.end({ timeout: 0 }));
    const session = createIndexer({ sql, databaseUrl });
    const options = { seed: 10 * seed + index, numRuns: Math.ceil(steps / 5), unbiased: true };
    let committed = 0;

    for (const { edits, before, after, commits } of await fc.sample(transaction, options)) {
      for (let attempt = 1; attempt <= 5; attempt++) {
        try {
          // The snapshot ages during the first pause, and the locks are held during the second.
          await sql.unsafe(`begin isolation level ${level}; select pg_sleep(${before / attempt})`);
          for (const next of edits) await apply(next, chain, session);
          await sql.unsafe(`select pg_sleep(${after}); ${commits ? "commit" : "rollback"}`);
          committed += Number(commits);
          break;
        } catch (error) {
          await sql`rollback`;
          if (lostRace.includes(error.code)) break;
          if (error.code !== "40001" || level === "read committed") throw error;
        }
      }
    }
    return committed;
  }

  const committed = await Promise.all([...levels, levels[0]].map(edit));
  expect(Math.min(...committed)).toBeGreaterThan(0);
  await expectFreshRows({ chain, node, indexer, newDatabase });
  await feeds.expectEqualToTables();
  expect(runner.output.stderr).not.toContain("deadlock");
}, 180_000);
