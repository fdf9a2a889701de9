import type { Job } from "pg-boss";
import { jsonb } from "../database/connect.ts";
import { diagnose } from "./failures.ts";
import { handlerKind, workHandler } from "./handlers.ts";
import { workIndexes } from "./indexes.ts";
import { workLookups } from "./lookups.ts";
import { type Plan, type RangeWork, workRange } from "./range.ts";
import type { Chain, Runner } from "./runner.ts";
import { workSearch } from "./search.ts";
import { readSightings, type Sighting } from "./sightings.ts";
import { createTroubleLog } from "./trouble-log.ts";
import { createTurns } from "./turns.ts";

type Work = Readonly<{
  kind: "range" | "search" | "lookups" | "times" | "sweep" | "index" | `handler ${string}`;
  blocks?: string;
}>;

/** Notifications can be lost, and pass no pooler. */
const pollMs = 1000;
/** The others fetch, or wait with their replies in hand. More only contend for the same indexes. */
const landingShare = 1 / 3;

function landingsAtOnce({ concurrency }: Runner): number {
  return Math.max(Math.min(2, concurrency), Math.round(concurrency * landingShare));
}

/** A session's first temporary table can void every cached plan, so it is best made early. */
export function prepareLandings(runner: Runner): void {
  for (let left = landingsAtOnce(runner); left > 0; left--) {
    runner.sql`select evm_private.open_staging('{logs}')`.simple().catch(() => {});
  }
}

/** Has SQL schedule the chain's jobs, takes them from pg-boss, and works them. */
export async function workJobs(runner: Runner, chain: Chain): Promise<void> {
  const { sql, queue, log } = runner;
  const trouble = createTroubleLog(log, "taking jobs", { chain: chain.id });
  const inTurn = createTurns(landingsAtOnce(runner));
  const work = { sql, chain, log, urgent: false, inTurn };
  /** With the places that each takes. */
  const running = new Map<Promise<void>, number>();
  let placesUsed = 0;

  function start(job: Job<Work>): void {
    // A handler takes no place from the other jobs, however slow it is.
    const places = job.data.kind.startsWith(handlerKind) ? 0 : 1;
    placesUsed += places;
    chain.jobs.add(job.id);
    const done = workJob(runner, work, job)
      // Without its heartbeat, the job is taken over.
      .catch(trouble.failed)
      .finally(() => {
        running.delete(done);
        placesUsed -= places;
        chain.workedAt = performance.now();
        if (!chain.signal.aborted) chain.jobs.delete(job.id);
        chain.workNow.ring();
      });
    running.set(done, places);
  }

  while (!chain.signal.aborted) {
    try {
      const [{ ready }] = await chain.control<[{ ready: number }]>`
        select evm_private.schedule(${chain.id})::integer as ready
      `;
      const batchSize = Math.min(ready, runner.concurrency - placesUsed);
      const jobs = batchSize > 0 ? await queue.take<Work>(chain.orders.queue, batchSize) : [];
      jobs.forEach(start);
      // Only now is it known that the last piece of work has led to no further one.
      if (running.size === 0) runner.progressed.ring();
      trouble.succeeded();
    } catch (error) {
      if (!chain.signal.aborted) trouble.failed(error);
    }
    await chain.workNow.sleep(pollMs, chain.signal);
  }

  // Handlers go on for a while, and whoever has the chain waits for them.
  await Promise.all([...running].filter(([, places]) => places > 0).map(([done]) => done));
  // What was cut short is scheduled again at once, for whoever is left.
  await sql`select evm_private.drop_jobs(${[...chain.jobs]}::uuid[])`.catch(trouble.failed);
}

async function workJob(runner: Runner, work: RangeWork, job: Job<Work>): Promise<void> {
  const { sql, chain, log } = work;
  let range: string | undefined;
  try {
    if (job.data.kind === "range") {
      const [{ plan }] = await chain.control<[{ plan: Plan | null }]>`
        select evm_private.plan_job(${job.id}) as plan
      `;
      range = plan ? `${plan.from}-${plan.to}` : undefined;
      if (plan) await workRange(work, plan);
    } else if (job.data.kind === "search") {
      await workSearch(work);
    } else if (job.data.kind === "lookups") {
      await workLookups(sql, chain);
    } else if (job.data.kind.startsWith(handlerKind)) {
      await workHandler(runner, chain, job.data.kind.slice(handlerKind.length));
    } else if (job.data.kind === "times") {
      await resolveTimes(work);
    } else if (job.data.kind === "sweep") {
      await sql`select evm_private.sweep_chain(${chain.id})`;
    } else if (job.data.kind === "index") {
      await workIndexes(runner, chain);
    } else {
      throw new Error(`unknown job kind "${job.data.kind}"`);
    }
    await chain.control`select evm_private.finish_job(${job.id})`;
  } catch (error) {
    if (chain.signal.aborted) return;
    const { cause, message, endpoints } = diagnose(error);
    log("warn", `${job.data.kind} job failed`, { chain: chain.id, range, error: message });
    if (cause === "moved") chain.lookNow.ring();

    const [{ failure }] = await sql<[{ failure: object | null }]>`
      select evm_private.fail_job(${job.id}, ${cause}, ${message}, ${[...endpoints]}::text[])
        as failure
    `;
    if (failure) await runner.queue.fail(chain.orders.queue, job.id, failure);
  }
}

async function resolveTimes({ sql, chain }: RangeWork): Promise<void> {
  const sightings: Sighting[] = [];
  for (;;) {
    const [{ ask }] = await sql<[{ ask: number[] }]>`
      select to_jsonb(evm_private.resolve_times(${chain.id}, ${jsonb(sql, sightings)})) as ask
    `;
    if (ask.length === 0) return;
    sightings.push(...(await readSightings(chain.client, ask, { signal: chain.signal })));
  }
}
