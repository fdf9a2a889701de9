import { escapeControls } from "../log.ts";

/** Quotes a user's or a service's text for a message, cut short if it is long. */
export function excerpt(text: string): string {
  return `"${escapeControls(text.length > 70 ? `${text.slice(0, 67)}...` : text)}"`;
}
