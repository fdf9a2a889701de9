import { cpus, totalmem } from "node:os";
import process from "node:process";
import type { Bench } from "../bench.ts";
import { settings } from "../measure/postgres.ts";
import { callsOf } from "../measure/run.ts";
import { bytes, count, listCounts, seconds, toolTitles } from "./format.ts";
import type { Results, Table } from "./results.ts";

/** Markdown, aligned so that it also reads well on a terminal. */
function render({ title, header, rows }: Table): string {
  const widths = header.map((name, column) =>
    Math.max(name.length, ...rows.map((row) => row[column]?.length ?? 0)),
  );
  const line = (cells: string[]): string =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`;
  const rule = widths.map((width) => "-".repeat(width));
  return [`## ${title}`, "", ...[header, rule, ...rows].map(line)].join("\n");
}

const runsTable = ({ runs }: Results): Table => ({
  title: "Runs",
  header: "workload,tool,time,spread,tool CPU,Postgres CPU,node CPU,memory,disk,rows".split(","),
  rows: runs.map(({ label, run, walls }) => [
    label,
    toolTitles[run.tool],
    seconds(run.wall),
    walls.length > 1 ? `${seconds(Math.min(...walls))} to ${seconds(Math.max(...walls))}` : "",
    ...[run.toolCpu, run.databaseCpu, run.nodeCpu].map(seconds),
    bytes(run.peakMemory),
    bytes(run.diskGrowth),
    count(run.rows),
  ]),
});

const callsTable = ({ runs }: Results): Table => ({
  title: "RPC calls",
  header: ["workload", "tool", "calls", "received", "fetched again", "by method"],
  rows: runs
    .filter(({ run }) => run.tool !== "floor")
    .map(({ label, run: { tool, usage } }) => [
      label,
      toolTitles[tool],
      count(callsOf(usage)),
      bytes(usage.bytes),
      listCounts(usage.repeats),
      listCounts(usage.calls).replaceAll("eth_", ""),
    ]),
});

const targetsTable = ({ targets }: Results): Table => ({
  title: "Targets",
  header: ["figure", "target", "measured", "met"],
  rows: targets.map(({ what, goal, measured, met }) => [
    what,
    goal,
    measured,
    met === undefined ? "" : met ? "yes" : "NO",
  ]),
});

const failuresTable = ({ failures }: Results): Table => ({
  title: "Failures",
  header: ["workload", "tool", "error"],
  rows: failures.map(({ label, tool, message }) => [
    label,
    toolTitles[tool],
    message.split("\n")[0] ?? "",
  ]),
});

export const describeMachine = ({ server }: Bench): string =>
  `${cpus().length} cores (${cpus()[0]?.model}), ${bytes(totalmem())}, ` +
  `Node ${process.versions.node}, Postgres ${server.version}`;

function method(bench: Bench): string {
  const changed = Object.entries(settings).map(([name, value]) => `${name}=${value}`);
  return `## Method

- ${describeMachine(bench)}, at scale ${bench.options.scale}.
- The tools take turns on one Postgres (${changed.join(", ")}, durable commits) and one mock node.
- A time runs from the start of the tool's process to its exit (Ponder: until it reports ready),
  and is the median of the rounds. Each run's rows were checked against the chain.
- Done beforehand and not timed: pg-evm's install and INSERTs, and Envio's codegen and migration.
  Ponder has no such step.
- The floor receives pg-evm's replies unparsed, while it copies pg-evm's finished rows into the
  same tables.`;
}

export function renderReport(bench: Bench): string {
  const { results } = bench;
  const tables = [
    runsTable(results),
    callsTable(results),
    ...results.tables,
    targetsTable(results),
    failuresTable(results),
  ];
  return [method(bench), ...tables.filter(({ rows }) => rows.length > 0).map(render)].join("\n\n");
}
