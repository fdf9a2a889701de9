import { expect } from "vitest";
import { runCli } from "../../support/cli.ts";
import { addSummer, defineHandler, handles, summing, totalOf } from "../../support/handlers.ts";
import { eventually, test } from "../../support/indexer.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";

test("a stale and a failing handler show in the log and in pg-evm status", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  mineTransfers(chain, 10, 200);
  await indexer.subscribe("coin", tokenTransfers);
  await addSummer(indexer, "sums");
  await addSummer(indexer, "broken", {}, "raise 'no luck'");
  const runner = indexer.start();
  await handles(indexer, "sums", 200);
  await sql`update evm.subscriptions set from_block = 11`;

  await runner.waitFor(/handler sums has stopped .*it is stale: .*evm\.reset_handler/);
  await runner.waitFor(/handler broken has stopped .*it is failing: .*no luck/);
  await indexer.reaches("coin", 200);
  const { stdout } = await runCli(["status"], { databaseUrl });
  expect(stdout).toMatch(/handler broken is failing: .*no luck\n {2}handler sums is stale: /);
  const json = await runCli(["status", "--json"], { databaseUrl });
  expect(JSON.parse(json.stdout)[0].handlers).toMatchObject([
    { name: "broken", state: "failing" },
    { name: "sums", state: "stale" },
  ]);

  await sql`select evm.reset_handler('sums')`;
  await defineHandler(indexer, "broken", summing("broken"));
  await runner.waitFor(/handler sums goes on/);
  await runner.waitFor(/handler broken goes on/);
});

test("on SIGTERM a handler ends its call, and catches up with what has landed", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 2500);
  await indexer.subscribe("coin", tokenTransfers);
  await addSummer(indexer, "sums", {}, `perform pg_advisory_xact_lock(7); ${summing("sums")}`);

  const { exited } = await sql.begin(async (holding) => {
    await holding`select pg_advisory_xact_lock(7)`;
    const runner = indexer.start();
    await indexer.reaches("coin", 2500);
    const exited = runner.kill("SIGTERM");
    await eventually(() => indexer.count("evm.runners")).toBe(0);
    return { exited };
  });
  expect(await exited).toMatchObject({ code: 0 });
  expect(await totalOf(indexer, "sums")).toBe(2510);
  await handles(indexer, "sums", 2500);
});
