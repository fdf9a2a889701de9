import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { memoize, sharedPath } from "../shared.ts";

/** Outside the checkout, and kept between runs. */
export const scratchPath = (...parts: string[]): string =>
  join(process.env.BENCH_SCRATCH ?? join(tmpdir(), "pg-evm-bench"), ...parts);

/** Copies contents and not permissions, since the source may be read-only. */
export function copy(source: string, target: string): void {
  if (statSync(source).isDirectory()) {
    for (const name of readdirSync(source)) copy(join(source, name), join(target, name));
  } else {
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, readFileSync(source));
  }
}

/** Copies a peer's project to the scratch folder, installs it there if need be, and gives its path. */
export const installPeer = memoize((name: "envio" | "ponder"): string => {
  const folder = scratchPath(name);
  copy(sharedPath("peers", name), folder);
  const manifest = readFileSync(join(folder, "package.json"), "utf8");
  const stamp = join(folder, "node_modules", ".installed-from");
  if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== manifest) {
    console.log(`  installing ${name} in ${folder}`);
    execFileSync("npm", ["install", "--no-audit", "--no-fund"], { cwd: folder, stdio: "pipe" });
    writeFileSync(stamp, manifest);
  }
  return folder;
});
