import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { Log } from "../log.ts";
import { connect, type Sql } from "./connect.ts";
import type { DatabaseError } from "./errors.ts";
import { withSettings } from "./settings.ts";

/**
 * Closes connections that have gone silent or read-only, so that their pools make new ones. A
 * statement may rightly take hours, so silence alone proves nothing: the server is asked, over a new
 * connection, whether it is still working on it.
 */
export type Watchdog = Readonly<{
  /** Call it before the pool's first use. */
  watch(pool: Sql): void;
  stop(): void;
}>;

type Line = {
  readonly socket: Socket;
  /** Of the server process, or made up by a pooler. */
  pid?: number;
  /** No transaction is open, and no answer is due. */
  rests: boolean;
  activeAt: number;
  /** Close it as soon as it rests. */
  retires: boolean;
};

/** `working` are the server processes that have been busy for a while with something of ours. */
type Census = Readonly<{ isPooled: boolean; working: readonly number[] }>;

const roundMs = 3000;
const quietMs = 4000;
/** How long a line may be quiet while the server has no room for the question. */
const unansweredMs = 60_000;

const readyAndIdle = Buffer.from("Z\0\0\0\x05I", "latin1");
const readOnlyError = Buffer.from("\0C25006\0", "latin1");
const backendKey = "K".charCodeAt(0);

export function startWatchdog(url: string, log: Log): Watchdog {
  const lines = new Set<Line>();
  const askers = new Set<Sql>();
  let suspected = new Map<Line, number>();
  let sawReadOnly = false;
  let isStopped = false;
  let timer = setTimeout(round, roundMs);

  function follow(socket: Socket): void {
    const line: Line = { socket, rests: false, activeAt: performance.now(), retires: false };
    let greeting: Buffer | undefined = Buffer.alloc(0);
    let tail = Buffer.alloc(0);
    lines.add(line);
    socket.once("close", () => lines.delete(line));

    for (const method of ["write", "end"] as const) {
      const send = socket[method].bind(socket) as (...parts: unknown[]) => never;
      socket[method] = (...parts: unknown[]) => {
        line.rests = false;
        line.activeAt = performance.now();
        return send(...parts);
      };
    }
    socket.on("data", (chunk: Buffer) => {
      line.activeAt = performance.now();
      tail = Buffer.concat([tail, chunk.subarray(-readyAndIdle.length)]);
      tail = tail.subarray(-readyAndIdle.length);
      // A notification may follow, and changes nothing.
      line.rests ||= tail.equals(readyAndIdle);
      sawReadOnly ||= chunk.includes(readOnlyError);
      if (greeting) {
        greeting = Buffer.concat([greeting, chunk]);
        line.pid = pidIn(greeting);
        if (line.pid !== undefined || line.rests) greeting = undefined;
      }
      // After the driver has read this chunk.
      if (line.rests && line.retires) queueMicrotask(() => line.rests && socket.destroy());
    });
  }

  async function ask<Answer>(question: (sql: Sql) => Promise<Answer>): Promise<Answer> {
    const sql = connect(url, { max: 1, connect_timeout: 3, query_timeout: 3, cancel_timeout: 1 });
    askers.add(sql);
    try {
      return await question(sql);
    } finally {
      askers.delete(sql);
      await sql.end({ timeout: 0 });
    }
  }

  /** A session stays read-only if it began so, or if its server is no longer the primary. */
  async function replaceReadOnly(): Promise<void> {
    sawReadOnly = false;
    for (const line of lines) {
      line.retires = true;
      if (line.rests) line.socket.destroy();
    }
    await ask(endPooledReadOnly).catch(() => {});
  }

  async function closeSilent(): Promise<void> {
    const quietSince = performance.now() - quietMs;
    const quiet = new Map(
      [...lines]
        .filter((line) => !line.rests && line.activeAt < quietSince)
        .map((line) => [line, line.activeAt]),
    );
    const earlier = suspected;
    suspected = new Map();
    if (quiet.size === 0) return;

    const census = await ask(takeCensus).catch((error: DatabaseError): Census | undefined => {
      const hasNoRoom = error.code === "53300" || /cancel|timeout|timed out/i.test(error.message);
      const isRecent = Math.min(...quiet.values()) > performance.now() - unansweredMs;
      if (error.code !== "CONNECT_TIMEOUT" && hasNoRoom && isRecent) return undefined;
      return { isPooled: false, working: [] };
    });
    if (!census) return;

    const stillQuiet = [...quiet].filter(([line, at]) => line.activeAt === at && lines.has(line));
    const isWorking = (line: Line) => census.working.includes(line.pid ?? 0);
    // Twice, because an answer may be on its way, or a pooler may have only just found it a server.
    const unexplained = stillQuiet.filter(([line]) => census.isPooled || !isWorking(line));
    const silent = unexplained.filter(([line, at]) => earlier.get(line) === at);
    suspected = new Map(unexplained);
    if (isStopped || silent.length <= (census.isPooled ? census.working.length : 0)) return;

    log("warn", "a connection to the database has gone silent, so new ones are made");
    // What cut off one has often cut off the others, and each would take as long to find out.
    for (const line of lines) {
      if (line.rests || (quiet.has(line) && !isWorking(line))) line.socket.destroy();
      else line.retires = true;
    }
  }

  async function round(): Promise<void> {
    if (sawReadOnly) await replaceReadOnly();
    if (!isStopped) await closeSilent();
    if (!isStopped) timer = setTimeout(round, roundMs);
  }

  return {
    watch(pool) {
      const open: (...parts: unknown[]) => Promise<Socket> = Reflect.get(pool.options, "socket");
      Object.assign(pool.options, {
        async socket(...parts: unknown[]) {
          const socket = await open(...parts);
          follow(socket);
          return socket;
        },
      });
    },
    stop() {
      isStopped = true;
      clearTimeout(timer);
      for (const sql of askers) void sql.end({ timeout: 0 });
    },
  };
}

function pidIn(messages: Buffer): number | undefined {
  for (let at = 0; at + 9 <= messages.length; at += 1 + messages.readUInt32BE(at + 1)) {
    if (messages[at] === backendKey) return messages.readInt32BE(at + 5);
  }
  return undefined;
}

/** A pooler greets with a made-up process id, or one that need not serve the next transaction. */
export async function isBehindPooler(sql: Sql): Promise<boolean> {
  const answer = await sql`select pg_catalog.pg_backend_pid() as pid`.simple();
  return answer[0]?.pid !== answer.state.pid;
}

async function takeCensus(sql: Sql): Promise<Census> {
  const isPooled = await isBehindPooler(sql);
  const rows = await withSettings(sql)<{ pid: number }[]>`
    select pid from pg_stat_activity
    where datname = current_database() and usename = session_user and pid <> pg_backend_pid()
      and backend_type = 'client backend'
      and wait_event_type is distinct from 'Client'
      and coalesce(query_start < now() - interval '2 seconds', true)
      and (not ${isPooled} or application_name = current_setting('application_name'))
  `;
  return { isPooled, working: rows.map(({ pid }) => pid) };
}

/** A pooler keeps its sessions when its clients go, so each read-only one has to end itself. */
async function endPooledReadOnly(sql: Sql): Promise<void> {
  if (!(await isBehindPooler(sql))) return;
  for (let left = 4; left > 0; left--) {
    const hasEnded = await sql`
      select pg_catalog.pg_terminate_backend(pg_catalog.pg_backend_pid())
      where pg_catalog.current_setting('transaction_read_only')::boolean
    `.then(
      (rows) => rows.length > 0,
      (error: DatabaseError) => error.code === "57P01",
    );
    if (!hasEnded) return;
  }
}
