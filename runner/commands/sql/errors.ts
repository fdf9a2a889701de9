import { type DatabaseError, redact } from "../../database/errors.ts";
import { escapeControls } from "../../log.ts";
import type { Statement } from "./split.ts";

type Report = Partial<Pick<DatabaseError, "severity" | "message" | "detail" | "hint">>;

/** Postgres refused one of the user's statements. The message is ready to print, on several lines. */
export class StatementError extends Error {
  constructor(cause: DatabaseError, statement: Statement, source?: string) {
    // Postgres counts characters, where JavaScript counts UTF-16 units.
    const before = [...statement.text].slice(0, Number(cause.position ?? 0));
    const line = statement.line + before.filter((char) => char === "\n").length;
    super(`${source ? `${source}:${line}: ` : ""}${formatReport(cause)}`, { cause });
  }
}

/** An error or a notice, as psql shows it. */
export function formatReport({ severity = "ERROR", message, detail, hint }: Report): string {
  const lines = [
    `${severity}: ${message}`,
    detail && `DETAIL: ${detail}`,
    hint && `HINT: ${hint}`,
  ].filter(Boolean);
  return escapeControls(redact(lines.join("\n")).replaceAll("\t", " "), "\n");
}
