// CPU time and memory come from /proc, so the benchmark needs Linux.

import { spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { sum } from "../shared.ts";

const ticksPerSecond = 100;

/** A process can end between being listed and being read. */
function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "latin1");
  } catch {
    return "";
  }
}

function readStat(pid: number): { pid: number; parent: number; own: number; reaped: number } {
  const stat = readProc(pid, "stat");
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const seconds = (start: number) =>
    sum(fields.slice(start, start + 2).map(Number)) / ticksPerSecond;
  return { pid, parent: Number(fields[1]), own: seconds(11), reaped: seconds(13) };
}

function readTree(root: number): ReturnType<typeof readStat>[] {
  const all = readdirSync("/proc").map(Number).filter(Boolean).map(readStat);
  const tree = all.filter(({ pid }) => pid === root);
  for (const member of tree) tree.push(...all.filter(({ parent }) => parent === member.pid));
  return tree;
}

/** CPU seconds used so far by a running process and its descendants, living or ended. */
export function cpuOfTree(pid: number): number {
  const tree = readTree(pid);
  // A child that was reaped during the reading may have been counted neither way.
  if (tree[0] && tree[0].reaped !== readStat(pid).reaped) return cpuOfTree(pid);
  return sum(tree.map(({ own, reaped }) => own + reaped));
}

/** CPU seconds used by those of our children that have ended. */
export const cpuOfEndedChildren = (): number => readStat(process.pid).reaped;

const peakMemoryOf = (pid: number): number =>
  1024 * Number(/VmHWM:\s*(\d+)/.exec(readProc(pid, "status"))?.[1] ?? 0);

/** A program to start: this Node, unless another is named. */
export type Command = {
  program?: string;
  args: string[];
  cwd: string;
  env?: Record<string, string>;
};

export type Child = {
  pid: number;
  /** Rejects, quoting the last output, unless it exits with 0 or was stopped. */
  exited: Promise<void>;
  /** The largest resident size so far, in bytes, with that of its descendants. */
  peakMemory: () => number;
  stop: (signal?: NodeJS.Signals) => Promise<void>;
};

/** Only what a tool needs: a DATABASE_URL or API token in the caller's shell must not reach it. */
const baseEnvironment = (): NodeJS.ProcessEnv => ({
  PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
  HOME: process.env.HOME,
  NODE_OPTIONS: process.env.BENCH_NODE_OPTIONS,
});

export function start({ program = process.execPath, args, cwd, env }: Command): Child {
  const child = spawn(program, args, {
    cwd,
    env: { ...baseEnvironment(), ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const pid = child.pid as number;
  const kill = () => child.kill("SIGKILL");
  process.on("exit", kill);

  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output = (output + chunk).slice(-1500);
    });
  }

  // Listing descendants reads all of /proc, so it is done less often than reading their memory.
  let family = [pid];
  let peak = 0;
  const sample = (): number => {
    peak = Math.max(peak, sum(family.map(peakMemoryOf)));
    return peak;
  };
  const timers = [
    setInterval(sample, 25),
    setInterval(() => {
      family = readTree(pid).map((member) => member.pid);
    }, 2000),
  ];

  let stopping = false;
  const exited = new Promise<void>((resolve, reject) => {
    child.on("close", (code, signal) => {
      timers.forEach(clearInterval);
      process.off("exit", kill);
      if (code === 0 || stopping) resolve();
      else reject(new Error(`${args.join(" ")} ended with ${code ?? signal}:\n${output.trim()}`));
    });
  });
  const ended = exited.catch(() => {});

  async function stop(signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
    sample();
    stopping = true;
    child.kill(signal);
    const timer = setTimeout(kill, 5000);
    await ended;
    clearTimeout(timer);
  }
  return { pid, exited, peakMemory: sample, stop };
}

/** Asks again and again until the answer is yes, or the signal aborts. */
export async function until(
  condition: () => Promise<boolean>,
  interval: number,
  signal: AbortSignal,
): Promise<void> {
  while (!(await condition())) await sleep(interval, undefined, { signal });
}
