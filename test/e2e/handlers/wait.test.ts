import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { addSummer, summing, totalOf } from "../../support/handlers.ts";
import { eventually, test } from "../../support/indexer.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";

test("evm.wait waits for handlers, and warns of one that fails", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  const notices: string[] = [];
  const session = connect(databaseUrl, { onnotice: ({ message }) => notices.push(message) });
  onTestFinished(() => session.end({ timeout: 0 }));
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await addSummer(indexer, "sums", {}, `perform pg_advisory_xact_lock(7); ${summing("sums")}`);
  await addSummer(indexer, "broken", {}, "raise 'no luck'");

  const { waiting } = await sql.begin(async (holding) => {
    await holding`select pg_advisory_xact_lock(7)`;
    indexer.start();
    await eventually(() => indexer.count("evm.runners")).toBe(1);
    await session`call evm.wait('coin', handlers => false)`;

    const waiting = session`call evm.wait('coin')`.execute();
    await eventually(() => notices.join()).toMatch(/waiting for handler .*sums/);
    return { waiting };
  });
  await waiting;
  expect(await totalOf(indexer, "sums")).toBe(110);
  expect(notices.join()).toMatch(/handler broken is failing: .*no luck/);
});

test("a handler cannot read the mempool, for which it would never be called", async ({
  indexer,
  sql,
}) => {
  await indexer.addChain(1);
  await indexer.subscribe("coin", { dataset: "transactions", from_block: null });
  await indexer.subscribe("pool", { dataset: "pending_transactions", from_block: null });
  await addSummer(indexer, "sums");

  await expect(sql`update evm.handlers set subscriptions = '{pool}'`).rejects.toThrow("mempool");
  await expect(sql`update evm.subscriptions set dataset = 'pending_transactions'`).rejects.toThrow(
    "is read by handler sums",
  );
});
