import path from "node:path";
import process from "node:process";
import type { Environment } from "../rpc/transport/secrets.ts";

/**
 * Where a file argument points. `npm run` moves to the package's folder, but what the user typed
 * after `--` is meant from where they stand. A path that the script itself holds is the package's.
 */
export function userPath(file: string, env: Environment = process.env): string {
  const { INIT_CWD: typedIn, npm_package_json: manifest, npm_lifecycle_script: script = "" } = env;
  if (!typedIn || !manifest || file === "") return file;
  const here = process.cwd();
  const wasMoved = path.dirname(manifest) === here && typedIn !== here;
  // Any other script has started a program that started us, with paths of its own.
  const runsUs = /pg-evm|\bmain\.[jt]s\b/.test(script);
  const isScripted = ` ${script.replace(/["'=;&|]/g, " ")} `.includes(` ${file} `);
  return wasMoved && runsUs && !isScripted ? path.resolve(typedIn, file) : file;
}
