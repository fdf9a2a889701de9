import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { projectRoot } from "./requirements.ts";

export type CliOptions = {
  databaseUrl?: string;
  env?: Record<string, string | undefined>;
  cwd?: string;
  input?: string | Uint8Array;
  /** The program and its first arguments, when it is not this checkout's. */
  command?: string[];
  /** A concurrent test must pass its own, since the global one cannot tell which test is meant. */
  onTestFinished?: typeof onTestFinished;
};

export const deno = path.join(projectRoot, "node_modules", ".bin", "deno");
const main = path.join(projectRoot, "runner", "main.ts");
const checkout =
  process.env.PG_EVM_TEST_RUNTIME === "deno"
    ? // The package's own launcher is a Node script, which would not pass on a kill -9.
      [path.join(projectRoot, "node_modules", "deno", "deno"), "run", "-A", main]
    : [process.execPath, main];

/** Starts pg-evm inside a test, and kills it when that test ends. */
export function startCli(args: string[], options: CliOptions = {}) {
  const [program = "", ...first] = options.command ?? checkout;
  const child = spawn(program, [...first, ...args], {
    // Away from the checkout, whose .env may name a developer's own database.
    cwd: options.cwd ?? os.tmpdir(),
    env: {
      ...process.env,
      DATABASE_URL: options.databaseUrl,
      DATABASE_DIRECT_URL: undefined,
      ...options.env,
    },
  });
  child.stdin.on("error", () => {}).end(options.input);

  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      output[stream] += text;
    });
  }
  let ended = false;
  const exited = once(child, "close").then(([code, signal]) => {
    ended = true;
    return { code: code as number | null, signal: signal as string | null, ...output };
  });

  const kill = (signal: NodeJS.Signals = "SIGTERM") => {
    child.kill(signal);
    return exited;
  };
  (options.onTestFinished ?? onTestFinished)(async () => void (await kill("SIGKILL")));

  /** Resolves once either stream matches, and fails if the program ends first. */
  async function waitFor(pattern: RegExp) {
    for (;;) {
      const match = pattern.exec(output.stdout + output.stderr);
      if (match) return match;
      if (ended) throw new Error(`pg-evm ended without printing ${pattern}:\n${output.stderr}`);
      await sleep(20);
    }
  }
  return { pid: child.pid, output, exited, kill, waitFor };
}

/** Runs pg-evm to its end, and gives `{ code, signal, stdout, stderr }`. */
export function runCli(args: string[], options: CliOptions = {}) {
  return startCli(args, options).exited;
}

/** An empty folder that is removed when the test ends. */
export function temporaryFolder() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pg-evm-folder-"));
  fs.chmodSync(folder, 0o755);
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}
