import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const projectRoot = fileURLToPath(new URL("../..", import.meta.url));
export const postgres15Programs = "/usr/lib/postgresql/15/bin";

/** A path under ../shared, which lies beside the checkout. */
export function sharedPath(...parts: string[]): string {
  return path.join(projectRoot, "..", "shared", ...parts);
}

/** The full path of a program, also in the places where Debian keeps it off the PATH. */
export function findProgram(name: string): string | undefined {
  return [...(process.env.PATH ?? "").split(path.delimiter), "/usr/sbin", postgres15Programs]
    .map((folder) => path.join(folder, name))
    .find((file) => fs.existsSync(file));
}

/** For `test.skipIf(lacks(…))`: prints why tests are skipped. In CI it throws instead. */
export function lacks(what: string, present: boolean): boolean {
  if (present) return false;
  if (process.env.CI === "true") throw new Error(`${what} is missing, and CI requires it`);
  return skipping(what);
}

function skipping(what: string): true {
  process.stderr.write(`Skipping the tests that need ${what}, which is missing.\n`);
  return true;
}

/** ../shared does not come with a clone, so CI may lack all of it, though not a part. */
export function lacksShared(...parts: string[]): boolean {
  if (!fs.existsSync(sharedPath())) return skipping("../shared");
  return lacks(path.join("..", "shared", ...parts), fs.existsSync(sharedPath(...parts)));
}

export function lacksProgram(name: string): boolean {
  return lacks(`the program ${name}`, findProgram(name) !== undefined);
}
