import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { addMirroredFeeds } from "../../support/feeds.ts";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import { startPgBouncer } from "../../support/pgbouncer.ts";
import { lacksProgram } from "../../support/requirements.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  tokenTransfers,
} from "../../support/transfers.ts";

test.skipIf(lacksProgram("pgbouncer"))(
  "two runners backfill, follow and roll back behind PgBouncer, which passes on no NOTIFY",
  async ({ chain, node: _, databaseUrl }) => {
    const pooled = await startPgBouncer(databaseUrl);
    const sql = connect(pooled);
    onTestFinished(() => sql.end({ timeout: 0 }));
    const indexer = createIndexer({ sql, databaseUrl: pooled });
    mineTransfers(chain, ...range(50, 20_000, 50));
    indexer.start();
    indexer.start();
    await eventually(() => indexer.count("evm.runners")).toBe(2);

    await indexer.subscribe("coin", {
      ...tokenTransfers,
      chain_id: chain.chainId,
      include: ["transactions", "receipts"],
    });
    const feeds = await addMirroredFeeds(indexer, ["coin"]);
    await sql`call evm.wait('coin', '60 s')`;
    await expectTransfersOf(chain, indexer);

    chain.reorg(19_990);
    mineTransfers(chain, 19_995, 20_001);
    await expectTransfersOf(chain, indexer);
    await feeds.expectEqualToTables();
  },
);

test.skipIf(lacksProgram("pgbouncer"))(
  "statements that share a connection are all answered behind PgBouncer",
  { timeout: 15_000 },
  async ({ databaseUrl }) => {
    const sql = connect(await startPgBouncer(databaseUrl), { max: 1 });
    onTestFinished(() => sql.end({ timeout: 0 }));
    const numbers = range(1, 300);
    const rows = await Promise.all(
      numbers.map((number) => sql`select ${`${number}`}::integer as n`),
    );
    expect(rows.map(([{ n }]) => n)).toEqual(numbers);
  },
);
