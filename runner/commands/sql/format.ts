export type Column = Readonly<{ name: string; type: number }>;
/** Values as Postgres writes them. */
export type Row = readonly (string | null)[];

const bytea = 17;
const byteaArray = 1001;
const numberTypes = new Set([20, 21, 23, 26, 700, 701, 1700]);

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

/** As COPY writes it: NULL is an empty field, and an empty string is quoted. */
export function formatCsv(columns: readonly Column[], rows: readonly Row[]): string {
  const field = (text?: string) =>
    text !== undefined && /^$|[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  const header = columns.map(({ name }) => field(name));
  const body = rows.map((row) => columns.map((column, i) => field(cell(column, row[i]))));
  return `${[header, ...body].map((fields) => fields.join(",")).join("\n")}\n`;
}

function cell({ type }: Column, text: string | null = null): string | undefined {
  if (type === bytea) return text?.replace(/^\\x/, "0x");
  if (type === byteaArray) return text?.replace(/"\\\\x([\da-f]*)"/g, "0x$1");
  return text ?? undefined;
}

/** Anyone can put terminal escapes in a token's name. */
function visible(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (char) => {
    if (char === "\n") return "\\n";
    return `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** Terminal cells: two for East Asian letters and emoji, none for combining marks. */
function width(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  const wide = /[\u2e80-\ua4cf\uac00-\ud7a3\uff01-\uff60\p{Emoji_Presentation}]/gu;
  return [...text.replace(/[\p{Mn}\p{Cf}]/gu, "").replace(wide, "..")].length;
}
