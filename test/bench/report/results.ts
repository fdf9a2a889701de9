import type { Run, ToolName } from "../measure/run.ts";

export type Target = { what: string; goal: string; measured: string; met?: boolean };
export type Table = { title: string; header: string[]; rows: string[][] };

export type Results = {
  /** The median run, and the times of all rounds in rising order. */
  runs: { label: string; run: Run; walls: number[] }[];
  targets: Target[];
  tables: Table[];
  failures: { label: string; tool: ToolName; message: string }[];
};

export const emptyResults = (): Results => ({ runs: [], targets: [], tables: [], failures: [] });

export const ratio = (a?: number, b?: number): number | undefined =>
  a === undefined || b === undefined ? undefined : a / b;

type Bound = { atLeast: number } | { atMost: number };

/** Records a figure against its target. A figure is missing when a tool failed or was left out. */
export function judge(
  results: Results,
  what: string,
  value: number | undefined,
  bound: Bound,
  format: (value: number) => string,
): void {
  const [goal, meets] =
    "atLeast" in bound
      ? [`at least ${format(bound.atLeast)}`, (found: number) => found >= bound.atLeast]
      : [`at most ${format(bound.atMost)}`, (found: number) => found <= bound.atMost];
  results.targets.push(
    value === undefined
      ? { what, goal, measured: "not measured" }
      : { what, goal, measured: format(value), met: meets(value) },
  );
}
