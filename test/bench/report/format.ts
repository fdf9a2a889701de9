import { callsOf, type Run, type ToolName } from "../measure/run.ts";

export const count = (value: number): string => Math.round(value).toLocaleString("en-US");
export const seconds = (value: number): string => `${value.toFixed(value < 10 ? 2 : 1)} s`;
export const milliseconds = (value: number): string => `${count(value)} ms`;
export const factor = (value: number): string => `${value.toFixed(2)}×`;
export const percent = (value: number): string => `${(100 * value).toFixed(1)}%`;

export function bytes(value: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, Math.abs(value))) / 3));
  const amount = value / 1000 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${units[power]}`;
}

export const toolTitles: Record<ToolName, string> = {
  "pg-evm": "pg-evm",
  envio: "Envio",
  ponder: "Ponder",
  floor: "floor",
};

export const listCounts = (counts: Record<string, number>): string =>
  Object.entries(counts)
    .sort(([, a], [, b]) => b - a)
    .map(([name, value]) => `${name} ${count(value)}`)
    .join(", ");

export const describeRun = (run: Run): string =>
  `${seconds(run.wall)}, ${count(run.rows)} rows checked, CPU ${seconds(run.toolCpu)} + ` +
  `${seconds(run.databaseCpu)} in Postgres, ${bytes(run.peakMemory)}, ` +
  `${count(callsOf(run.usage))} calls`;
