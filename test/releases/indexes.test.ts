import { expect } from "vitest";
import { createIndexer, test } from "../support/indexer.ts";
import { pagesRead } from "../support/pages.ts";
import { token, transferLog } from "../support/scripted-chain.ts";
import { range, tokenTransfers } from "../support/transfers.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";

describeReleases((checkOut) => {
  test.for(["plain", "partitioned"])(
    "its %s decoded tables gain indexes",
    async (form, { chain, newDatabase, serve }) => {
      const database = await newDatabase({ installed: false });
      const { sql, databaseUrl } = database;
      const old = createIndexer(database);
      const released = programIn(checkOut(), databaseUrl);
      await released.run("install");
      if (form === "partitioned") await sql`select evm.partition_tables(100)`;

      const logs = range(1, 40).map((value) => transferLog(value));
      for (const _ of range(1, 250)) chain.mine({ to: token, logs });
      await old.addChain(chain.chainId, (await serve(chain)).url);
      await old.subscribe("coin", tokenTransfers);
      await released.run("run", "--until-idle");
      await old.runUntilIdle();

      await sql`analyze`;
      const decoded = "select * from evm_decoded.coin_transfer";
      expect(await pagesRead(sql, decoded)).toBeGreaterThan(180);
      for (const query of [
        `${decoded} order by block_number desc, log_index desc limit 50`,
        `${decoded} where block_number between 100 and 101`,
        `${decoded} where block_time > to_timestamp(${chain.timeOf(248)})`,
      ]) {
        expect.soft(await pagesRead(sql, query), query).toBeLessThan(25);
      }
      expect(await old.count("pg_index where not indisvalid")).toBe(0);
      await currentProgram(databaseUrl).run("uninstall");
    },
  );
});
