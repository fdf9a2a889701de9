import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { eventually, test } from "../../support/indexer.ts";
import { pagesRead } from "../../support/pages.ts";
import { otherToken, token, transferLog } from "../../support/scripted-chain.ts";
import { range, tokenTransfers } from "../../support/transfers.ts";

const ownIndexes = "pg_indexes where indexname like 'pg\\_evm\\_logs%'";

test("the usual reads take pages in proportion to their result", async ({
  chain,
  node: _,
  indexer,
  sql,
  databaseUrl,
}) => {
  const logs = range(1, 100).map((value) => transferLog(value));
  for (const _ of range(1, 220)) chain.mine({ to: token, logs });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await indexer.count(ownIndexes)).toBe(0);

  // An old snapshot keeps the build waiting, and that must stop no landing.
  const analyst = connect(databaseUrl, { max: 1 });
  onTestFinished(() => analyst.end({ timeout: 0 }));
  await analyst.unsafe("begin isolation level repeatable read; select count(*) from evm.logs");
  await indexer.subscribe("quiet", { address: [otherToken] });
  await indexer.subscribe("unheard", { abi: "event Unheard()" });
  const killed = indexer.start();
  await eventually(() => indexer.count(ownIndexes)).toBeGreaterThan(0);
  await indexer.reaches("coin", chain.mine({ to: token, logs }));
  await killed.kill("SIGTERM");
  await analyst`commit`;
  await indexer.runUntilIdle();
  expect(await indexer.count("pg_index where not indisvalid")).toBe(0);

  await sql`analyze`;
  const decoded = "select * from evm_decoded.coin_transfer";
  expect(await pagesRead(sql, decoded)).toBeGreaterThan(400);
  for (const query of [
    `${decoded} order by block_number desc, log_index desc limit 50`,
    `${decoded} where block_number between 100 and 101`,
    `${decoded} where block_time > to_timestamp(${chain.timeOf(219)})`,
    "table evm_decoded.quiet",
    "table evm_decoded.unheard",
  ]) {
    expect.soft(await pagesRead(sql, query), query).toBeLessThan(40);
  }

  // Our indexes are not taken for the user's.
  await sql`delete from evm.subscriptions where true`;
});

test("a table that was renamed is made again, with its indexes", async ({
  node: _,
  indexer,
  sql,
}) => {
  await indexer.subscribe("coin", tokenTransfers);
  await sql`alter table evm_decoded.coin_transfer rename to kept`;
  await sql`update evm.subscriptions set enabled = true where true`;
  expect(await indexer.count("pg_indexes where tablename in ('kept', 'coin_transfer')")).toBe(6);
});
