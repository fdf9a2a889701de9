import { Buffer } from "node:buffer";
import { escapeControls } from "../../log.ts";

export type Column = Readonly<{ name: string; type: number }>;
/** Values as Postgres writes them. */
export type Row = readonly (string | null)[];

const bytea = 17;
const byteaArray = 1001;
const numberTypes = new Set([20, 21, 23, 26, 700, 701, 1700]);
/** Also money, dates, times and intervals, which may start with a minus. */
const signedTypes = new Set([...numberTypes, 790, 1082, 1114, 1184, 1186]);

export function formatTable(columns: readonly Column[], rows: readonly Row[]): string {
  const header = columns.map(({ name }) => visible(name));
  const body = rows.map((row) => columns.map((column, i) => visible(cell(column, row[i]) ?? "")));
  const widths = header.map((name, i) =>
    body.reduce((widest, row) => Math.max(widest, width(row[i] ?? "")), width(name)),
  );

  const line = (cells: string[]) => {
    const padded = cells.map((text, i) => {
      const padding = " ".repeat((widths[i] ?? 0) - width(text));
      return numberTypes.has(columns[i]?.type ?? 0) ? padding + text : text + padding;
    });
    return ` ${padded.join(" | ")}`.trimEnd();
  };
  const rule = widths.map((size) => "-".repeat(size + 2)).join("+");
  const count = `(${rows.length} ${rows.length === 1 ? "row" : "rows"})`;
  return `${[line(header), rule, ...body.map(line), count].join("\n")}\n\n`;
}

/**
 * As COPY writes it: NULL is an empty field, and an empty string is quoted. Unless it is `raw`,
 * text can neither drive a terminal nor be a formula in a spreadsheet.
 */
export function formatCsv(columns: readonly Column[], rows: readonly Row[], raw = false): string {
  const field = (value: string | undefined, type: number) => {
    if (value === undefined) return "";
    const text = raw || signedTypes.has(type) ? value : inert(value);
    // Spreadsheets in some countries split at semicolons or tabs.
    const needsQuotes = /^$|[",\r\n]/.test(text) || (!raw && /[;\t]/.test(text));
    return needsQuotes ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const header = columns.map(({ name }) => field(name, 0));
  const body = rows.map((row) =>
    columns.map((column, i) => field(cell(column, row[i]), column.type)),
  );
  return `${[header, ...body].map((fields) => fields.join(",")).join("\n")}\n`;
}

function inert(text: string): string {
  const isNumber = /^[-+]?\d+(\.\d+)?(e[-+]?\d+)?$/i.test(text);
  const isFormula = /^[\t\r]|^\s*[-+=@\uff0b\uff0d\uff1d\uff20]/.test(text) && !isNumber;
  return `${isFormula ? "'" : ""}${escapeControls(text, "\n\t")}`;
}

function cell({ type }: Column, text: string | null = null): string | undefined {
  if (text === null) return undefined;
  if (type === bytea) return hex(text);
  if (type !== byteaArray) return text;
  const [, bounds = "", items = ""] = /^([^{]*)(.*)$/s.exec(text) ?? [];
  const item = /"((?:[^"\\]|\\.)*)"|[^{},]+/gs;
  return (
    bounds +
    items.replace(item, (bare, quoted?: string) =>
      bare === "NULL" ? bare : hex(quoted?.replace(/\\(.)/gs, "$1") ?? bare),
    )
  );
}

/** Bytes as `0x…`, from either bytea_output. */
function hex(bytes: string): string {
  if (bytes.startsWith("\\x")) return `0${bytes.slice(1)}`;
  const plain = bytes.replace(/\\(\\|\d{3})/g, (_escape, code: string) =>
    code === "\\" ? code : String.fromCharCode(Number.parseInt(code, 8)),
  );
  return `0x${Buffer.from(plain, "latin1").toString("hex")}`;
}

/** Anyone can put terminal escapes in a token's name. */
function visible(text: string): string {
  return escapeControls(text.replaceAll("\n", "\\n"));
}

/** Terminal cells: two for East Asian letters and emoji, none for combining marks. */
function width(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  const wide = /[\u2e80-\ua4cf\uac00-\ud7a3\uff01-\uff60\p{Emoji_Presentation}]/gu;
  return [...text.replace(/[\p{Mn}\p{Cf}]/gu, "").replace(wide, "..")].length;
}
