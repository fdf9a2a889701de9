import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import { expectTransfersOf, mineTransfers, tokenTransfers } from "../../support/transfers.ts";

test("a dropped table or view comes back full with any edit", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await sql`drop table evm_decoded.coin_transfer`;
  await sql`update evm.subscriptions set abi = abi || ';'`;
  await indexer.runUntilIdle();
  await sql`drop view evm_decoded.coin`;
  await sql`update evm.subscriptions set enabled = true`;
  await expectTransfersOf(chain, indexer);
});

test("what is in the way of a delete is named, with the next step", async ({ indexer, sql }) => {
  const refusal = (shown: string) => ({
    message: expect.stringContaining(shown),
    hint: expect.any(String),
  });
  await indexer.addChain(1);
  await indexer.subscribe("coin", tokenTransfers);
  await sql`insert into evm.factories values ('payees', 'coin', 'Transfer', 'to')`;
  await sql`alter table evm_decoded.coin_transfer add column note text`;

  await expect(sql`delete from evm.chains`).rejects.toMatchObject(refusal("has subscriptions"));
  await expect(sql`delete from evm.subscriptions`).rejects.toMatchObject(refusal("payees"));
  await sql`delete from evm.factories`;
  await expect(sql`delete from evm.subscriptions`).rejects.toMatchObject(refusal("column note"));
  await sql`alter table evm_decoded.coin_transfer drop column note`;
  await sql`delete from evm.subscriptions`;
  expect(await indexer.count("evm.status")).toBe(0);
});

test("a NULL in an INSERT stands for the column's default", async ({ indexer }) => {
  await indexer.addChain(1);
  await indexer.subscribe("coin", { dataset: null, internal: null, priority: null, enabled: null });
  expect(await indexer.rows("table evm.subscriptions")).toMatchObject([
    { dataset: "logs", internal: true, priority: 0, enabled: true },
  ]);
});
