import type { Sql } from "../database/connect.ts";
import { assertSchemaCurrent, SchemaMismatchError } from "../install/state.ts";
import type { Nodes } from "../rpc/client/nodes.ts";
import { createAlarm } from "./alarm.ts";
import type { Chains } from "./chains.ts";
import type { Runner } from "./runner.ts";
import { createTroubleLog } from "./trouble-log.ts";

const beatMs = 1000;

type Beating = Readonly<{
  beatSql: Sql;
  listenSql: Sql;
  nodes: Nodes;
  chains: Chains;
  signal: AbortSignal;
}>;

/** Keeps the runner in step with the database until aborted. Rejects if the schema is upgraded. */
export async function keepBeating({ log }: Runner, beating: Beating): Promise<void> {
  const { beatSql, listenSql, nodes, chains, signal } = beating;
  const trouble = createTroubleLog(log, "reaching the database");
  const beatNow = createAlarm();
  let listens = false;
  let lookAfterBeat = false;

  function onNotice(reason: string): void {
    if (reason === "work") {
      chains.ring("workNow");
    } else if (reason === "head" || reason === "endpoints") {
      chains.ring("workNow");
      lookAfterBeat = true;
      beatNow.ring();
    } else {
      // Not thrown, because any role may send a notification.
      log("warn", "ignored an unknown notification", { reason });
    }
  }

  while (!signal.aborted) {
    // After it has once succeeded, the driver listens again by itself.
    if (!listens) {
      listens = true;
      listenSql.listen("evm_private", onNotice).catch(() => {
        listens = false;
      });
    }
    const looks = lookAfterBeat;
    lookAfterBeat = false;
    try {
      await assertSchemaCurrent(beatSql);
      // Not awaited: it may wait for a lock, and a heartbeat must not.
      const synced = nodes.sync().catch(trouble.failed);
      if (!signal.aborted) await chains.beat();
      if (looks) void synced.then(() => chains.ring("lookNow"));
      trouble.succeeded();
    } catch (error) {
      if (error instanceof SchemaMismatchError) throw error;
      if (!signal.aborted) trouble.failed(error);
    }
    await beatNow.sleep(beatMs, signal);
  }
}
