import { literal } from "../literal.ts";
import type { Variables } from "./variables.ts";

export type Statement = Readonly<{ text: string; line: number }>;

const word = String.raw`[a-z_\u0080-\uffff][\w$\u0080-\uffff]*`;
const dollarQuote = String.raw`\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$`;
const token = new RegExp(String.raw`\s+|--[^\n]*|/\*|e?'|"|${dollarQuote}|${word}|[^]`, "iy");

/**
 * Splits a script at the semicolons where psql would: not inside quotes, dollar quotes, comments,
 * parentheses or the BEGIN ATOMIC body of a routine. Throws, before anything has run, at an
 * unclosed quote or comment and at psql's own backslash commands. A `:'name'` that is among the
 * variables becomes a literal, on one line so that errors keep their line numbers.
 */
export function splitStatements(
  script: string,
  name: string,
  variables: Variables = new Map(),
): Statement[] {
  const statements: Statement[] = [];
  const lineAt = lineCounter(script);
  let start: number | undefined;
  let parentheses = 0;
  let blocks = 0;
  let previous = "";
  /** The statement up to `start`, once a variable has been filled in. */
  let head: Statement | undefined;

  function finish(end: number): void {
    if (start === undefined) return;
    const { text, line } = readTo(start, end);
    statements.push({ text: text.trimEnd(), line });
    start = head = undefined;
  }

  function readTo(from: number, to: number, tail = ""): Statement {
    const { text = "", line = lineAt(from) } = head ?? {};
    return { text: text + script.slice(from, to) + tail, line };
  }

  for (let at = 0, end = 0; at < script.length; at = end) {
    token.lastIndex = at;
    const text = token.exec(script)?.[0] ?? "";
    end = tokenEnd(script, text, at + text.length);
    if (end < 0) throw new Error(`${name}:${lineAt(at)}: this ${text} is never closed`);
    if (/^(--|\/\*)/.test(text)) continue;
    // It comes with text copied from a web page, and Postgres takes it for a letter.
    if (text.includes("\u00a0")) {
      throw new Error(`${name}:${lineAt(at)}: a no-break space stands here. Use a plain space.`);
    }
    if (/^\s/.test(text)) continue;

    if (text === "\\") {
      const command = /^\\\w*/.exec(script.slice(at, at + 20))?.[0];
      const hint = command === "\\set" ? ". Use --set NAME=VALUE or --set-file NAME=FILE" : "";
      throw new Error(`${name}:${lineAt(at)}: ${command} is a command of psql, not SQL${hint}`);
    }
    const isVariable = text === "'" && script[at - 1] === ":" && script[end] !== "'";
    const value = isVariable ? variables.get(script.slice(at + 1, end - 1)) : undefined;
    if (value !== undefined && start !== undefined) {
      head = readTo(start, at - 1, ` ${literal(value)}`);
      start = end;
    }
    const keyword = previous === "." || previous === "as" ? "" : text.toLowerCase();
    if (text === ";" && parentheses <= 0 && blocks === 0) finish(at);
    else start ??= at;

    if (text === "(") parentheses++;
    else if (text === ")") parentheses--;
    else if (keyword === "atomic" && previous === "begin") blocks++;
    else if (keyword === "case" && blocks > 0) blocks++;
    else if (keyword === "end" && blocks > 0) blocks--;
    previous = text.toLowerCase();
  }
  finish(script.length);
  return statements;
}

/** Where the token that `opening` began ends, or -1 if it never does. */
function tokenEnd(script: string, opening: string, from: number): number {
  if (opening === "/*") return commentEnd(script, from);
  if (/^e'$/i.test(opening)) return escapedStringEnd(script, from);
  // A doubled quote needs no care here: it reads as two strings side by side.
  if (!/^(['"]|\$.*\$)$/.test(opening)) return from;
  const closing = script.indexOf(opening, from);
  return closing < 0 ? -1 : closing + opening.length;
}

function commentEnd(script: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(script);
    if (!mark) return -1;
    depth += mark[0] === "/*" ? 1 : -1;
  }
  return marks.lastIndex;
}

function escapedStringEnd(script: string, from: number): number {
  for (let at = from; at < script.length; at++) {
    if (script[at] === "\\" || script.startsWith("''", at)) at++;
    else if (script[at] === "'") return at + 1;
  }
  return -1;
}

/** Gives the line of each offset, for offsets that never go back. */
function lineCounter(script: string): (offset: number) => number {
  let line = 1;
  let counted = 0;
  return (offset) => {
    for (; counted < offset; counted++) if (script[counted] === "\n") line++;
    return line;
  };
}
