import { temporaryFolder } from "../support/cli.ts";
import { test } from "../support/indexer.ts";
import { expectRows, recordRows } from "../support/recorded-rows.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";
import { createWorkload } from "./workload.ts";

const alsoArchived = /^evm\.(balances|balance_anchors|factories|tokens|watchlist_addresses)$/;

describeReleases((checkOut) => {
  test("its archive is imported, carried on from, and added to", async ({
    anvil,
    newDatabase,
    databaseUrl: copyUrl,
  }) => {
    const { databaseUrl: sourceUrl } = await newDatabase({ installed: false });
    const released = programIn(checkOut(), sourceUrl);
    const workload = await createWorkload(anvil, { finalityDepth: 0 });
    const folder = temporaryFolder();
    await released.run("sql", workload.setUp);
    await released.run("run", "--until-idle");
    await released.run("export", folder);
    const archived = (await recordRows(sourceUrl)).filter(
      ({ name, isPerBlock }) => isPerBlock || alsoArchived.test(name),
    );

    const copy = currentProgram(copyUrl);
    await copy.run("import", folder);
    await expectRows(copyUrl, archived);
    await workload.expectTransfers(copyUrl, "evm_decoded.coin_transfer");

    await workload.pay(300n);
    await copy.run("sql", workload.addEndpoint);
    await copy.run("run", "--until-idle");
    await workload.expectTransfers(copyUrl, "evm_decoded.coin_transfer");
    await workload.expectBalances(copyUrl);

    const upgraded = currentProgram(sourceUrl);
    await upgraded.run("run", "--until-idle");
    await upgraded.run("export", folder);
    const { databaseUrl: laterUrl } = await newDatabase();
    await currentProgram(laterUrl).run("import", folder);
    await workload.expectTransfers(laterUrl, "evm_decoded.coin_transfer");
  });
});
