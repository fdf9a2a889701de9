import { type DatabaseError, redact } from "../../database/errors.ts";
import { escapeControls } from "../../log.ts";
import type { Statement } from "./split.ts";

type Report = Partial<Pick<DatabaseError, "severity" | "message" | "detail" | "hint" | "where">>;

/** Postgres refused one of the user's statements. The message is ready to print, on several lines. */
export class StatementError extends Error {
  constructor(cause: DatabaseError, statement: Statement, source?: string) {
    // Postgres counts characters, where JavaScript counts UTF-16 units.
    const before = [...statement.text].slice(0, Number(cause.position ?? 0));
    const line = statement.line + before.filter((char) => char === "\n").length;
    const unset = cause.code === "42601" && /^:'(\w+)'/.exec(fromPosition(statement, before))?.[1];
    const { severity, message, detail, where } = cause;
    const hint = unset ? `Give --set ${unset}=VALUE or --set-file ${unset}=FILE.` : cause.hint;
    const report = formatReport({ severity, message, detail, hint, where });
    super(`${source ? `${source}:${line}: ` : ""}${report}`, { cause });
  }
}

/** The statement from the last of the characters `before` on. */
function fromPosition({ text }: Statement, before: string[]): string {
  return text.slice(before.slice(0, -1).join("").length);
}

/** An error or a notice, as psql shows it. */
export function formatReport({ severity = "ERROR", message, detail, hint, where }: Report): string {
  // Of the context only COPY's line and column help. The row after them may hold a secret.
  const [place] = /^COPY [^:\n]*\d[^:\n]*/m.exec(where ?? "") ?? [];
  const lines = [
    `${severity}: ${message}`,
    detail && `DETAIL: ${detail}`,
    hint && `HINT: ${hint}`,
    place && `CONTEXT: ${place}`,
  ].filter(Boolean);
  return escapeControls(redact(lines.join("\n")).replaceAll("\t", " "), "\n");
}
