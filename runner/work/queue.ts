import type { Job, PgBoss } from "pg-boss";
import type { Sql } from "../database/connect.ts";

/** What the runner asks of pg-boss. SQL does the scheduling and the housekeeping. */
export type Queue = Readonly<{
  /** Starts pg-boss ahead of its first use. */
  load(): void;
  take<Work extends object>(queue: string, most: number): Promise<Job<Work>[]>;
  /** Shows that these jobs are still being worked on. */
  touch(queue: string, ids: string[]): Promise<unknown>;
  fail(queue: string, id: string, failure: object): Promise<unknown>;
  close(): Promise<void>;
}>;

export function openQueue(sql: Sql): Queue {
  let starting: Promise<PgBoss> | undefined;

  function boss(): Promise<PgBoss> {
    starting ??= startBoss(sql).catch((error: unknown) => {
      starting = undefined;
      throw error;
    });
    return starting;
  }

  return {
    load: () => void boss().catch(() => {}),
    take: async (queue, batchSize) => (await boss()).fetch(queue, { batchSize }),
    touch: async (queue, ids) => (await boss()).touch(queue, ids),
    fail: async (queue, id, failure) => (await boss()).fail(queue, id, failure),
    close: async () => (await starting)?.stop({ graceful: false }),
  };
}

async function startBoss(sql: Sql): Promise<PgBoss> {
  const { PgBoss } = await import("pg-boss");
  const boss = new PgBoss({
    db: {
      executeSql: async (text, values = []) => ({
        rows: await sql.unsafe(text, values as never[]),
      }),
    },
    schema: "evm_jobs",
    migrate: false,
    schedule: false,
    supervise: false,
    registerInstance: false,
  });
  // A lost connection also fails the next call, where it is reported.
  boss.on("error", () => {});
  return boss.start();
}
