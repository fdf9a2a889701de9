import type { Server } from "./measure/postgres.ts";
import { type Contender, measure, type Run, type ToolName } from "./measure/run.ts";
import type { MockNode } from "./mock/node.ts";
import { describeRun } from "./report/format.ts";
import type { Results } from "./report/results.ts";

export type Options = {
  tools: ToolName[];
  scale: number;
  /** Overrides each workload's own number of rounds. */
  repeat?: number;
  /** Seconds that one run may take. */
  timeout: number;
};

/** What a workload works with. */
export type Bench = { options: Options; server: Server; results: Results };

export type Workload = { summary: string; run: (bench: Bench) => Promise<unknown> };

/** The median run of each tool that was chosen and did not fail. */
export type Runs = Partial<Record<ToolName, Run>>;

/** A workload's size at the chosen scale. */
export const scaled = (bench: Bench, size: number, least = 8): number =>
  Math.max(least, Math.round(size * bench.options.scale));

/** The head of a chain on which these blocks are final for every tool. */
export const headAbove = (blocks: number): number => blocks + 300;

async function runOnce(bench: Bench, label: string, node: MockNode, contender: Contender) {
  const { server, options, results } = bench;
  const database = await server.createDatabase();
  try {
    await node.reset();
    const stage = { database, databasePid: server.pid, node, timeout: options.timeout };
    const run = await measure(contender, stage);
    console.log(`  ${label}, ${contender.tool}: ${describeRun(run)}`);
    return run;
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    console.log(`  ${label}, ${contender.tool} FAILED: ${message.replaceAll("\n", "\n    ")}`);
    results.failures.push({ label, tool: contender.tool, message });
    return undefined;
  } finally {
    await database.drop();
  }
}

/** Runs the contenders in turn, round after round, each time on a new database. */
export async function race(
  bench: Bench,
  label: string,
  node: MockNode,
  contenders: Contender[],
  rounds = 1,
): Promise<Runs> {
  const chosen = contenders.filter(({ tool }) => bench.options.tools.includes(tool));
  const finished = new Map(chosen.map((contender) => [contender, [] as Run[]]));
  for (let round = 0; round < (bench.options.repeat ?? rounds); round++) {
    for (const [contender, runs] of finished) {
      // Ponder takes minutes where the others take seconds.
      if (round > 0 && contender.tool === "ponder") continue;
      const run = await runOnce(bench, label, node, contender);
      if (run) runs.push(run);
      else finished.delete(contender);
    }
  }

  const medians: Runs = {};
  for (const [{ tool }, runs] of finished) {
    const median = runs.sort((a, b) => a.wall - b.wall)[runs.length >> 1] as Run;
    medians[tool] = median;
    bench.results.runs.push({ label, run: median, walls: runs.map(({ wall }) => wall) });
  }
  return medians;
}
