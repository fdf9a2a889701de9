import { isAddress } from "../address.ts";
import { excerpt } from "../excerpt.ts";
import { holdsAddress, type Row } from "./rows.ts";

export type Layout = Readonly<{
  /** From 0. */
  column: number;
  /** Lines above this are a title or a header. */
  firstLine: number;
  header?: string;
}>;

type Survey = Readonly<{
  /** For each column that holds an address, the line of its first. */
  firstLines: ReadonlyMap<number, number>;
  /** The first rows, among which any header is. */
  top: readonly Row[];
}>;

const mostTopRows = 100;

/** Whether a cell was meant as an address, so that it must not pass for a title. */
export function isAttempt(cell: string): boolean {
  return /^([0o\\]?[x×][\da-f]{2}|\S?[\da-z]{25}|\S+\.eth$|\d([.,]\d+)?e\+\d+$|#[A-Z/]+[!?]?$)/i.test(
    cell,
  );
}

/** A comment may well be an address that was taken off the list. */
export function isComment({ cells: [first = ""] }: Row): boolean {
  return /^(#|\/\/)(\s|0x)/.test(first);
}

/** Finds the column of addresses and where they start. `wanted` is a header or a number from 1. */
export function findLayout(rows: Iterable<Row>, name: string, wanted?: string): Layout {
  const found = survey(rows);
  if (wanted === undefined) return layoutOf(onlyColumn(found, name), found);

  for (const { line, cells } of found.top) {
    if (cells.some(isAddress)) continue;
    const matches = cells.flatMap((cell, column) => (key(cell) === key(wanted) ? [column] : []));
    const [column] = matches;
    if (column === undefined || /^\s*\d+\s*$/.test(wanted)) continue;
    if (matches.length > 1) {
      const numbers = matches.map((match) => match + 1).join(" and ");
      throw new Error(
        `${name}:${line}: columns ${numbers} are called ${excerpt(wanted)}. Give --column a number.`,
      );
    }
    // A title may be the same word as the header below it.
    if (found.firstLines.has(column)) return { column, firstLine: line + 1, header: cells[column] };
  }
  const column = Number(wanted) - 1;
  if (found.firstLines.has(column)) return layoutOf(column, found);
  if (found.firstLines.size === 0) return layoutOf(onlyColumn(found, name), found);
  throw new Error(
    `${name} has no column ${excerpt(wanted)} that holds an address. Addresses are in ${describe(found)}.`,
  );
}

function survey(rows: Iterable<Row>): Survey {
  const firstLines = new Map<number, number>();
  const top: Row[] = [];
  for (const row of rows) {
    if (top.length < mostTopRows) top.push(row);
    if (isComment(row)) continue;
    row.cells.forEach((cell, column) => {
      if (!firstLines.has(column) && isAddress(cell)) firstLines.set(column, row.line);
    });
  }
  return { firstLines, top };
}

function onlyColumn(found: Survey, name: string): number {
  const { firstLines, top } = found;
  if (firstLines.size > 1) {
    const [, line] = firstLines.values();
    throw new Error(
      `${name}:${line}: several columns could be the address: ${describe(found)}. Choose one with --column.`,
    );
  }
  // Without one good address, the bad ones are still to be explained.
  const attempted = top.map(({ cells }) => cells.findIndex(isAttempt)).find((at) => at >= 0);
  const [column = attempted ?? 0] = firstLines.keys();
  return column;
}

function layoutOf(column: number, { firstLines, top }: Survey): Layout {
  const firstAddress = firstLines.get(column) ?? Infinity;
  const above = top.filter((row) => row.line < firstAddress && !isComment(row));
  // A title may name an address, but then a header must part it from the list.
  const attempt = above.find(({ cells }, place) => {
    const cell = cells[column] ?? cells[0] ?? "";
    return isAttempt(cell) || (place === above.length - 1 && holdsAddress(cell));
  });
  const lastTitle = top[mostTopRows - 1]?.line ?? Infinity;
  const firstLine = Math.min(attempt?.line ?? firstAddress, lastTitle);
  const titles = above.filter(({ line }) => line < firstLine);
  // Below a plain header, even a word such as "unknown" is a bad address.
  const header = titles.findLast(({ cells }) =>
    /(addr(ess)?|wallet|account)$/i.test(cells[column] ?? ""),
  );
  return header
    ? { column, firstLine: header.line + 1, header: header.cells[column] }
    : { column, firstLine, header: titles.at(-1)?.cells[column] };
}

function describe(found: Survey): string {
  const columns = [...found.firstLines].sort(([a], [b]) => a - b);
  const shown = columns.slice(0, 5).map(([column, line]) => {
    const header = found.top.findLast(
      (row) => row.line < line && row.cells[column] && !row.cells.some(isAttempt),
    )?.cells[column];
    return `column ${column + 1} (${header ? `${excerpt(header)}, ` : ""}from line ${line})`;
  });
  return [...shown, ...(columns.length > 5 ? [`${columns.length - 5} more`] : [])].join(" and ");
}

function key(header: string): string {
  return header
    .normalize()
    .toLowerCase()
    .replace(/[\s_-]+/g, "");
}
