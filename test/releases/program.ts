import path from "node:path";
import process from "node:process";
import { expect } from "vitest";
import { startCli } from "../support/cli.ts";
import { projectRoot } from "../support/requirements.ts";

export type Program = ReturnType<typeof programIn>;

/** The pg-evm command of the code in a folder. */
export function programIn(root: string, databaseUrl?: string) {
  const command = [process.execPath, path.join(root, "runner", "main.ts")];
  const start = (...args: string[]) => startCli(args, { command, databaseUrl });
  return {
    start,
    /** Runs a command that must succeed, and gives its output. */
    async run(...args: string[]) {
      const { code, stdout, stderr } = await start(...args).exited;
      expect(code, stderr).toBe(0);
      return stdout;
    },
  };
}

export const currentProgram = (databaseUrl?: string) => programIn(projectRoot, databaseUrl);
