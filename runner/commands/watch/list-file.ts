import { addressProblem, digitsOf } from "../address.ts";
import { excerpt } from "../excerpt.ts";
import { findLayout, isAttempt, isComment, type Layout } from "./layout.ts";
import { findDelimiter, holdsAddress, type Row, readRows } from "./rows.ts";

export type ListFile = Readonly<{
  /** As they were written, each once, in the order of their bytes. */
  addresses: string[];
  header?: string;
  duplicates: number;
  /** The lines that are neither blank, nor the header, nor an address's. */
  skipped: number[];
}>;

export type ListOptions = Readonly<{
  column?: string;
  /** Told now and then how many lines have been checked. */
  onProgress?: (lines: number) => Promise<void>;
}>;

const mostProblems = 5;
const linesPerReport = 50_000;

/** The addresses in a list as people save it. Throws unless every one of them is good. */
export async function parseList(text: string, name: string, options: ListOptions = {}) {
  const delimiter = findDelimiter(text);
  const layout = findLayout(readRows(text, delimiter), name, options.column);
  const written = new Map<string, string>();
  const skipped: number[] = [];
  const problems: string[] = [];
  let duplicates = 0;
  let reported = 0;

  for (const row of readRows(text, delimiter)) {
    if (row.line >= reported + linesPerReport) {
      reported += linesPerReport;
      await options.onProgress?.(reported);
    }
    const cell = row.cells[layout.column] ?? "";
    const isData = row.line >= layout.firstLine && !isComment(row);
    // Files that were joined together repeat their header.
    if (cell !== "" && cell === layout.header) continue;

    const problem =
      lostAddress(row, isData, layout) ?? (isData && cell ? badAddress(cell) : undefined);
    if (problem) {
      if (problems.push(`${name}:${row.line}: ${problem}.`) > mostProblems) break;
    } else if (!isData || cell === "") skipped.push(row.line);
    else if (written.has(digitsOf(cell))) duplicates++;
    else written.set(digitsOf(cell), cell);
  }

  if (problems.length > mostProblems) problems[mostProblems] = "More lines are bad.";
  if (problems.length > 0) throw new Error(problems.join(" "));
  if (written.size === 0) {
    throw new Error(
      `${name} holds no address. Each is 0x and 40 hex digits, in a cell of its own.`,
    );
  }
  // Two loads that insert in the same order cannot deadlock.
  const addresses = [...written.keys()].sort().map((digits) => written.get(digits) as string);
  return { addresses, header: layout.header, duplicates, skipped } satisfies ListFile;
}

function badAddress(cell: string): string | undefined {
  const problem = addressProblem(cell);
  return problem && `${excerpt(cell)} ${problem}`;
}

/** The ways in which an address would go missing, without its own cell being bad. */
function lostAddress({ cells }: Row, isData: boolean, { column }: Layout): string | undefined {
  if (cells.some((cell) => cell.includes("\n") && holdsAddress(cell))) {
    return "a quote opens here and runs over lines that hold an address. Close it or remove it";
  }
  if (!isData || column < cells.length) return undefined;
  const stray = cells.find((cell) => isAttempt(cell) || holdsAddress(cell));
  return stray && `${excerpt(stray)} is not in column ${column + 1}, as the other addresses are`;
}
