import { mkdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import type { Bench } from "./bench.ts";
import { startPostgres } from "./measure/postgres.ts";
import { readArguments, usage } from "./options.ts";
import { renderChart } from "./report/chart.ts";
import { emptyResults } from "./report/results.ts";
import { describeMachine, renderReport } from "./report/text.ts";
import { projectPath } from "./shared.ts";
import { workloads } from "./workloads/index.ts";

function drawChart(bench: Bench): void {
  const scale = bench.options.scale === 1 ? "" : `, at scale ${bench.options.scale}`;
  const chart = renderChart(bench.results, `${describeMachine(bench)}${scale}`);
  mkdirSync(projectPath("docs"), { recursive: true });
  writeFileSync(projectPath("docs/performance.svg"), chart);
  console.log("\nDrew docs/performance.svg");
}

async function main(): Promise<number> {
  const { options, names, chart, help } = readArguments(process.argv.slice(2));
  if (help) {
    console.log(usage);
    return 0;
  }

  const bench: Bench = { options, server: await startPostgres(), results: emptyResults() };
  try {
    for (const [name, workload] of Object.entries(workloads)) {
      if (!names.includes(name)) continue;
      console.log(`[${Math.round(process.uptime())} s] ${name}: ${workload.summary}`);
      await workload.run(bench);
    }
  } finally {
    await bench.server.stop();
  }

  console.log(`\n${renderReport(bench)}`);
  if (bench.results.failures.length > 0) return 1;
  if (chart) drawChart(bench);
  return 0;
}

process.exitCode = await main().catch((error: Error) => {
  console.error(error.message);
  return 1;
});
