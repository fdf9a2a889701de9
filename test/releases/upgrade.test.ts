import { expect } from "vitest";
import { dumpSchema, twoDatabases } from "../support/dump.ts";
import { test } from "../support/indexer.ts";
import { expectRows, recordRows } from "../support/recorded-rows.ts";
import { lacksProgram } from "../support/requirements.ts";
import { execute } from "../support/server.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";
import { createWorkload } from "./workload.ts";

describeReleases((checkOut) => {
  test.for(["plain", "partitioned"])(
    "its database of %s tables keeps its rows, and the work carries on",
    async (layout, { anvil, newDatabase }) => {
      const { databaseUrl } = await newDatabase({ installed: false });
      const [released, current] = [programIn(checkOut(), databaseUrl), currentProgram(databaseUrl)];
      const workload = await createWorkload(anvil);
      if (layout === "partitioned") await released.run("sql", "select evm.partition_tables(100)");
      await released.run("sql", workload.setUp);
      await released.run("run", "--until-idle");
      await workload.expectTotals(databaseUrl);
      // Work that the release has taken on and not done.
      await released.run("sql", workload.subscribe("late"));
      const recorded = await recordRows(databaseUrl);

      await current.run("install");
      await expectRows(databaseUrl, recorded);
      await workload.expectTransfers(databaseUrl, "payments");

      // The handler's last write is taken back with the undo data that the release recorded.
      await anvil.reorg(1);
      await workload.pay(300n);
      await current.run("run", "--until-idle");
      await workload.expectTransfers(databaseUrl, "payments");
      await workload.expectTransfers(databaseUrl, "evm_decoded.late_transfer");
      await workload.expectTotals(databaseUrl);
      await workload.expectBalances(databaseUrl);
      const findings = await execute(databaseUrl, `select * from evm.validate(${anvil.chainId})`);
      expect([...findings]).toEqual([]);
    },
  );

  test.skipIf(lacksProgram("pg_dump"))(
    "its schema upgrades to that of a new install",
    async ({ anvil }) => {
      const [upgraded, fresh] = await twoDatabases();
      const { setUp } = await createWorkload(anvil);
      await programIn(checkOut(), upgraded).run("sql", setUp);
      await currentProgram(upgraded).run("run", "--until-idle");
      await currentProgram(fresh).run("sql", setUp);

      // Old decoded tables do not gain NOT NULL, which would take a scan under a lock.
      const schemaOf = async (url: string) =>
        (await dumpSchema(url)).replace(/CREATE TABLE evm_decoded\.[^;]+/g, (table) =>
          table.replaceAll(" NOT NULL", ""),
        );
      const advice = "What sql/ no longer defines must be dropped by a migration";
      expect(await schemaOf(upgraded), advice).toBe(await schemaOf(fresh));
    },
  );
});
