import type { MockNode } from "../mock/node.ts";
import type { Usage } from "../mock/tally.ts";
import { sum } from "../shared.ts";
import { type Check, verify } from "./check.ts";
import { type Database, databaseBytes } from "./postgres.ts";
import { type Child, type Command, cpuOfEndedChildren, cpuOfTree, start } from "./processes.ts";

export type ToolName = "pg-evm" | "envio" | "ponder" | "floor";

/** A tool at work. `signal` aborts when the run ends, however it ends. */
export type Session = {
  database: Database;
  node: MockNode;
  children: Child[];
  signal: AbortSignal;
};

/** One tool, set up for one workload. */
export type Contender = {
  tool: ToolName;
  /** Does what is not timed (installing, creating tables) and gives the processes to start. */
  prepare: (database: Database, node: MockNode) => Promise<Command[]>;
  /** For a tool that does not exit by itself: resolves when the run is over. */
  drive?: (session: Session) => Promise<void>;
  checks: Check[];
  /** Looks at the database after the rows have passed their checks. */
  inspect?: (database: Database, run: Run) => Promise<void>;
};

/** Times are in seconds and sizes in bytes. */
export type Run = {
  tool: ToolName;
  startedAt: number;
  wall: number;
  toolCpu: number;
  databaseCpu: number;
  nodeCpu: number;
  peakMemory: number;
  diskGrowth: number;
  rows: number;
  usage: Usage;
  /** At the head: milliseconds from each new block to its rows, in rising order. */
  latencies?: number[];
};

export const callsOf = ({ calls }: Usage): number => sum(Object.values(calls));

export type Stage = { database: Database; databasePid: number; node: MockNode; timeout: number };

async function finish(contender: Contender, session: Session, timeout: number): Promise<void> {
  const exited = Promise.all(session.children.map((child) => child.exited));
  const timedOut = new Promise<never>((_, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`Not done after ${timeout} s.`)),
      timeout * 1000,
    );
    session.signal.addEventListener("abort", () => clearTimeout(timer));
  });
  const endings = contender.drive
    ? [contender.drive(session), exited.then(() => Promise.reject(new Error("It exited early.")))]
    : [exited];
  await Promise.race([...endings, timedOut]);
}

/** Times a tool from the start of its process to the end of its work, then checks its rows. */
export async function measure(contender: Contender, stage: Stage): Promise<Run> {
  const { database, databasePid, node } = stage;
  const commands = await contender.prepare(database, node);
  // No tool pays for flushing what an earlier one wrote.
  await database.sql`checkpoint`;
  const before = {
    disk: await databaseBytes(database.sql),
    toolCpu: cpuOfEndedChildren(),
    databaseCpu: cpuOfTree(databasePid),
    nodeCpu: cpuOfTree(node.pid),
  };

  const startedAt = Date.now();
  const children = commands.map(start);
  const controller = new AbortController();
  let wall: number;
  try {
    await finish(contender, { database, node, children, signal: controller.signal }, stage.timeout);
    wall = (Date.now() - startedAt) / 1000;
  } finally {
    controller.abort();
    await Promise.all(children.map((child) => child.stop()));
  }

  const run: Run = {
    tool: contender.tool,
    startedAt,
    wall,
    toolCpu: cpuOfEndedChildren() - before.toolCpu,
    databaseCpu: cpuOfTree(databasePid) - before.databaseCpu,
    nodeCpu: cpuOfTree(node.pid) - before.nodeCpu,
    peakMemory: Math.max(...children.map((child) => child.peakMemory())),
    diskGrowth: (await databaseBytes(database.sql)) - before.disk,
    rows: 0,
    usage: await node.usage(),
  };
  for (const check of contender.checks) run.rows += await verify(database.sql, check);
  await contender.inspect?.(database, run);
  return run;
}
