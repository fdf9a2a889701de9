import type { Sql } from "../database/connect.ts";
import type { DatabaseError } from "../database/errors.ts";
import { createAlarm } from "./alarm.ts";
import type { Runner } from "./runner.ts";
import { createTroubleLog } from "./trouble-log.ts";

type Trouble = Readonly<{
  subject: string;
  chain_id: string | null;
  problem: string;
  is_stall: boolean;
}>;

type Watching = Readonly<{
  /** A connection that nothing else uses, since the others may be what is stuck. */
  sql: Sql;
  only: readonly string[] | null;
  /** Why the heartbeat has long failed or hung, if it has. */
  heartTrouble: () => string | undefined;
  onStall?: (problem: string | undefined) => void;
  signal: AbortSignal;
}>;

const pauseMs = 2000;

/** Logs each stall and each handler's trouble when it begins, changes and ends. */
export async function watchTroubles({ id, log }: Runner, watching: Watching): Promise<void> {
  const { sql, only, heartTrouble, onStall, signal } = watching;
  const asking = createTroubleLog(log, "looking for stalls");
  const pause = createAlarm();
  let found: readonly Trouble[] = [];
  let told = new Map<string, Trouble>();
  let toldStall: string | undefined;
  let isAsking = false;

  async function ask(): Promise<void> {
    isAsking = true;
    try {
      found = await sql<Trouble[]>`select * from evm_private.troubles(${id}, ${only}::bigint[])`;
      asking.succeeded();
      tell();
    } catch (error) {
      // The heartbeat reports a database that is away.
      if (!signal.aborted && (error as DatabaseError).severity === "ERROR") asking.failed(error);
    }
    isAsking = false;
  }

  function tell(): void {
    const problem = heartTrouble();
    const own = problem ? [{ subject: "the runner", chain_id: null, problem, is_stall: true }] : [];
    const troubles = [...found, ...own];
    const present = new Map(troubles.map((one) => [`${one.subject} ${one.chain_id}`, one]));

    for (const [key, { subject, chain_id, problem }] of present) {
      if (told.get(key)?.problem === problem) continue;
      log("warn", `${subject} has stopped`, { chain: chainOf(chain_id), problem });
    }
    for (const [key, { subject, chain_id }] of told) {
      if (!present.has(key)) log("info", `${subject} goes on`, { chain: chainOf(chain_id) });
    }
    told = present;

    const stall = troubles.find(({ is_stall }) => is_stall)?.problem;
    if (stall !== toldStall) onStall?.(stall);
    toldStall = stall;
  }

  for (await pause.sleep(pauseMs, signal); !signal.aborted; await pause.sleep(pauseMs, signal)) {
    tell();
    // Not awaited, so that a database which says nothing at all is told of too.
    if (!isAsking) void ask();
  }
}

function chainOf(id: string | null): bigint | undefined {
  return id === null ? undefined : BigInt(id);
}
