import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { projectRoot } from "../../support/requirements.ts";

const entryOf = (root: string) => path.join(root, "runner", "index.ts");

/** The names that the library in a folder exports. */
export function libraryExports(root: string): { values: string[]; types: string[] } {
  const script = "console.log(JSON.stringify(Object.keys(await import(process.argv[1]))))";
  const args = ["--input-type=module", "--eval", script, entryOf(root)];
  const values = JSON.parse(execFileSync(process.execPath, args, { encoding: "utf8" }));

  // Types are gone at run time, so they are read from the source.
  const source = fs.readFileSync(entryOf(root), "utf8");
  const types = [...source.matchAll(/^export (?:type|interface) (?:\{([^}]*)\}|(\w+))/gm)].flatMap(
    ([, list, name]) => name ?? list.match(/\w+(?=\s*(,|$))/g),
  );
  return { values, types };
}

/**
 * What tsc objects to when this library takes the place of a release's: an export or a field that
 * is gone, or a function that accepts less or returns something else.
 */
export function typeErrors(release: string) {
  const { values, types } = libraryExports(release);
  const lines = [
    `import type * as released from ${JSON.stringify(entryOf(release))};`,
    `import type * as current from ${JSON.stringify(entryOf(projectRoot))};`,
    ...values.map((name) => `(value: typeof current.${name}): typeof released.${name} => value;`),
    ...types.map((name) => `(key: keyof released.${name}): keyof current.${name} => key;`),
  ];
  fs.writeFileSync(path.join(release, "check.ts"), lines.join("\n"));
  const config = { extends: path.join(projectRoot, "tsconfig.json"), include: ["check.ts"] };
  fs.writeFileSync(path.join(release, "tsconfig.json"), JSON.stringify(config));

  const tsc = path.join(projectRoot, "node_modules", ".bin", "tsc");
  const { status, stdout, stderr } = spawnSync(process.execPath, [tsc, "--pretty", "false"], {
    cwd: release,
    encoding: "utf8",
  });
  return { status, output: stdout + stderr };
}
