import fs from "node:fs";
import process from "node:process";
import type { Log } from "../log.ts";
import { readTextFile } from "./text-file.ts";

/** The file is often an application's too, and its other settings are not for us. */
const ourNames = /^(DATABASE_|EVM_|PG)/;

// Node's own parser is missing from 20.11, and Deno's expands variables.
const assignment =
  /^[^\S\n]*(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=[^\S\n]*(?:(["'`])([\s\S]*?)\2[^\S\n]*(?:#.*)?$|(.*))/gm;

/** Adds the file's settings to the environment, which wins where it has its own. */
export function loadEnvFile(file: string, log: Log): void {
  // Python's virtual environments are often folders of this name.
  if (fs.statSync(file, { throwIfNoEntry: false })?.isDirectory() !== false) return;
  const { values, unreadLines } = parseEnv(readTextFile(file));
  for (const line of unreadLines) log("warn", `${file}:${line} is not NAME=value, and is ignored`);
  for (const [name, value] of values) {
    if (ourNames.test(name) && !process.env[name]) process.env[name] = value;
  }
}

export function parseEnv(text: string): { values: Map<string, string>; unreadLines: number[] } {
  const values = new Map<string, string>();
  const rest = text.replace(assignment, (whole, name: string, _quote, quoted, bare: string) => {
    // Only a # after a space starts a comment: passwords hold them too.
    values.set(name, quoted ?? bare.replace(/(^|\s)#.*/, "").trim());
    return whole.replace(/[^\n]/g, "");
  });
  const unreadLines = rest
    .split("\n")
    .flatMap((line, index) => (/^\s*(#|$)/.test(line) ? [] : [index + 1]));
  return { values, unreadLines };
}
