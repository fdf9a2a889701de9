import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { eventually, test } from "../support/indexer.ts";
import { projectRoot } from "../support/requirements.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";
import { commandFacts } from "./surface/commands.ts";
import { libraryExports, typeErrors } from "./surface/library.ts";
import { metricFacts, routeFacts, serveMonitor, suggestedRoutes } from "./surface/monitor.ts";
import { sqlFacts } from "./surface/sql.ts";
import { createWorkload } from "./workload.ts";

function lost(released: string[], current: string[]) {
  if (released.length === 0) throw new Error("Nothing was read from the release");
  return released.filter((fact) => !current.includes(fact));
}

describeReleases((checkOut) => {
  test("its tables, columns and functions are there, after an upgrade and in a new install", async ({
    anvil,
    newDatabase,
    databaseUrl: freshUrl,
  }) => {
    const { databaseUrl } = await newDatabase({ installed: false });
    const { setUp } = await createWorkload(anvil);
    await programIn(checkOut(), databaseUrl).run("sql", setUp);
    const released = await sqlFacts(databaseUrl);

    await currentProgram(freshUrl).run("sql", setUp);
    expect(lost(released, await sqlFacts(freshUrl)), "lost in a new install").toEqual([]);
    await currentProgram(databaseUrl).run("install");
    expect(lost(released, await sqlFacts(databaseUrl)), "lost in an upgrade").toEqual([]);
  });

  test("its commands and flags are there", async () => {
    const released = await commandFacts(programIn(checkOut()));
    // One of each kind, in case a later release's help is no longer understood.
    expect(released).toEqual(expect.arrayContaining(["variable DATABASE_URL", "run --rpc VALUE"]));
    expect(lost(released, await commandFacts(currentProgram()))).toEqual([]);
  });

  test("its library's exports are there, with types that fit", () => {
    const release = checkOut();
    const [released, current] = [release, projectRoot].map(libraryExports);
    expect(lost(released.values, current.values)).toEqual([]);
    expect(lost(released.types, current.types)).toEqual([]);
    expect(typeErrors(release)).toEqual({ status: 0, output: "" });
  });

  test("its routes and metrics are there", async ({
    anvil,
    newDatabase,
    databaseUrl: freshUrl,
  }) => {
    const release = checkOut();
    const { databaseUrl } = await newDatabase({ installed: false });
    const { setUp } = await createWorkload(anvil);
    const programs = [programIn(release, databaseUrl), currentProgram(freshUrl)];
    for (const program of programs) await program.run("sql", setUp);
    const [released, current] = await Promise.all(programs.map(serveMonitor));

    // Metrics appear as the work goes on. The release's manual tells when all of them have.
    const manual = fs.readFileSync(path.join(release, "docs", "operations.md"), "utf8");
    const served = async () => (await metricFacts(released)).map((fact) => fact.split(" ")[0]);
    await eventually(async () => lost(manual.match(/pg_evm_\w+/g), await served())).toEqual([]);

    const routes = await suggestedRoutes(released);
    const [metrics, answers] = [await metricFacts(released), await routeFacts(released, routes)];
    await eventually(async () => [
      ...lost(answers, await routeFacts(current, routes)),
      ...lost(metrics, await metricFacts(current)),
    ]).toEqual([]);
  });
});
