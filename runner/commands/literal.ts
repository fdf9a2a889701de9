import { escapeControls } from "../log.ts";

/**
 * Text as a SQL literal that reads the same under any standard_conforming_strings, and that holds
 * no control character but those in `kept`.
 */
export function literal(text: string, kept = ""): string {
  const escaped = escapeControls(text.replaceAll("\\", "\\\\"), kept);
  return `${escaped === text ? "" : "E"}'${escaped.replaceAll("'", "''")}'`;
}
