import type { Job } from "pg-boss";
import { text } from "../database/connect.ts";
import type { Environment } from "../rpc/transport/secrets.ts";
import type { Alarm } from "./alarm.ts";
import type { Runner } from "./runner.ts";
import { createTroubleLog } from "./trouble-log.ts";
import { type Delivery, openCourier } from "./webhooks.ts";

type Feeding = Readonly<{ alarm: Alarm; env: Environment; signal: AbortSignal }>;
type Work = Readonly<{ kind: `write ${string}` | `deliver ${string}` | `rollup ${string}` }>;

/** Notifications can be lost, and pass no pooler. Jobs are shown to be alive as often. */
const pollMs = 1000;
const pollWithoutFeedsMs = 5000;

/** Has SQL schedule the jobs of all feeds and rollups, takes them from pg-boss, and works them. */
export async function workFeeds(runner: Runner, { alarm, env, signal }: Feeding): Promise<void> {
  const { headSql, pools, queue: boss, log } = runner;
  const trouble = createTroubleLog(log, "working on feeds");
  // Apart, so that no delivery waits behind the history of a feed, nor that behind a slow query.
  const writeSql = pools.open({ max: 2, idle_timeout: 300 });
  const deliverSql = pools.open({ max: 2, idle_timeout: 300 });
  const rollupSql = pools.open({ max: 2, idle_timeout: 300 });
  const running = new Map<string, Promise<void>>();
  let touchedAt = 0;

  async function write(feed: string): Promise<void> {
    while (!signal.aborted) {
      const [{ more, problem }] = await writeSql<[{ more: boolean; problem: string | null }]>`
        select * from evm_private.write_feed(${text(writeSql, feed)})
      `;
      if (problem) log("warn", `feed ${feed} failed`, { error: problem });
      if (!more) return;
    }
  }

  async function rollUp(name: string): Promise<void> {
    for (let more = true; more && !signal.aborted; ) {
      // Without the signal, a slow query would outlive the runner and keep its locks.
      [{ more }] = await rollupSql<[{ more: boolean }]>`
        select evm_private.step_rollup(${text(rollupSql, name)}) as more
      `.signal(signal);
    }
  }

  async function deliver(feed: string, jobId: string): Promise<void> {
    const sql = deliverSql;
    const courier = openCourier(env, signal);
    try {
      for (let delivered: string | null = null; ; ) {
        const [delivery]: Delivery[] = await sql<Delivery[]>`
          select * from evm_private.next_delivery(
            ${text(sql, feed)}, ${text(sql, jobId)}::uuid, ${text(sql, delivered)})
        `;
        if (!delivery) return;
        const failure = await courier.post(delivery);
        if (!failure) {
          delivered = delivery.id;
          continue;
        }
        if (signal.aborted) return;
        const { status = null, message = null, retryAfterSeconds = null } = failure;
        const [{ problem }] = await sql<[{ problem: string }]>`
          select evm_private.fail_delivery(
            ${feed}, ${delivery.id}, ${status}, ${message}, ${retryAfterSeconds}) as problem
        `;
        return log("warn", `feed ${feed} failed`, { error: problem });
      }
    } finally {
      courier.close();
    }
  }

  async function work({ id, data }: Job<Work>): Promise<void> {
    const [action, feed = ""] = data.kind.split(" ");
    if (action === "write") await write(feed);
    else if (action === "deliver") await deliver(feed, id);
    else if (action === "rollup") await rollUp(feed);
    else throw new Error(`unknown job kind "${data.kind}"`);
    await deliverSql`select evm_private.finish_job(${text(deliverSql, id)}::uuid)`;
  }

  function start(job: Job<Work>): void {
    const done = work(job)
      // Without its heartbeat, the job is taken over.
      .catch(trouble.failed)
      .finally(() => {
        running.delete(job.id);
        alarm.ring();
        runner.progressed.ring();
      });
    running.set(job.id, done);
  }

  while (!signal.aborted) {
    let pause = pollMs;
    try {
      const [{ queue, ready }] = await headSql<[{ queue: string | null; ready: number }]>`
        select * from evm_private.schedule_feeds()
      `;
      if (queue === null) pause = pollWithoutFeedsMs;
      else if (running.size > 0 && performance.now() - touchedAt > pollMs) {
        touchedAt = performance.now();
        boss.touch(queue, [...running.keys()]).catch(trouble.failed);
      }
      if (queue && ready > 0) (await boss.take<Work>(queue, ready)).forEach(start);
      trouble.succeeded();
    } catch (error) {
      if (!signal.aborted) trouble.failed(error);
    }
    await alarm.sleep(pause, signal);
  }
  await Promise.all(running.values());
}
