import type { Sql } from "../database/connect.ts";
import { assertSchemaCurrent, SchemaMismatchError } from "../install/state.ts";
import type { Nodes } from "../rpc/client/nodes.ts";
import { type Alarm, createAlarm } from "./alarm.ts";
import type { Chains } from "./chains.ts";
import { messageOf } from "./failures.ts";
import type { Listener } from "./notices.ts";
import type { Runner } from "./runner.ts";
import { createTroubleLog } from "./trouble-log.ts";

const beatMs = 1000;
/** By then the other runners have given this one up. */
const lostMs = 8000;
/** How long the count of calls may wait while the runner only asks for the head. */
const quietUsageMs = 60_000;

type Beating = Readonly<{
  beatSql: Sql;
  listener: Listener;
  nodes: Nodes;
  chains: Chains;
  feedsNow: Alarm;
  signal: AbortSignal;
}>;

export type Heartbeat = Readonly<{
  /** Resolves once aborted. Rejects if the schema is upgraded. */
  ended: Promise<void>;
  /** Why no beat has succeeded for long, if none has. */
  trouble(): string | undefined;
}>;

/** Keeps the runner in step with the database. */
export function startHeartbeat({ log }: Runner, beating: Beating): Heartbeat {
  const { beatSql, listener, nodes, chains, feedsNow, signal } = beating;
  const trouble = createTroubleLog(log, "reaching the database");
  const beatNow = createAlarm();
  let lookAfterBeat = false;
  let failure: string | undefined;
  let beatAt = performance.now();
  let usageAt = beatAt;

  function onNotice(reason: string): void {
    if (reason === "work") {
      chains.ring("workNow");
    } else if (reason === "feeds") {
      feedsNow.ring();
    } else if (reason === "head" || reason === "endpoints") {
      // It may be a rollback.
      feedsNow.ring();
      chains.ring("workNow");
      lookAfterBeat = true;
      beatNow.ring();
    } else {
      // Not thrown, because any role may send a notification.
      log("warn", "ignored an unknown notification", { reason });
    }
  }

  async function beat(): Promise<void> {
    const looks = lookAfterBeat;
    lookAfterBeat = false;
    await assertSchemaCurrent(beatSql);

    const savesUsage = chains.hasWorked() || performance.now() - usageAt > quietUsageMs;
    if (savesUsage) usageAt = performance.now();
    // Not awaited: it may wait for a lock, and a heartbeat must not.
    const synced = nodes.sync({ savesUsage }).catch(trouble.failed);
    if (!signal.aborted) await chains.beat();
    if (looks) void synced.then(() => chains.ring("lookNow"));
  }

  async function keepBeating(): Promise<void> {
    while (!signal.aborted) {
      listener.keepUp(onNotice);
      try {
        await beat();
        [beatAt, failure] = [performance.now(), undefined];
        trouble.succeeded();
      } catch (error) {
        if (error instanceof SchemaMismatchError) throw error;
        failure = messageOf(error);
        if (!signal.aborted) trouble.failed(error);
      }
      await beatNow.sleep(beatMs, signal);
    }
  }

  return {
    ended: keepBeating(),
    trouble: () =>
      performance.now() - beatAt > lostMs
        ? `stalled: the runner's heartbeat ${failure ? `fails: ${failure}` : "gets no answer"}`
        : undefined,
  };
}
