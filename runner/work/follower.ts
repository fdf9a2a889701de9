import { jsonb, text } from "../database/connect.ts";
import type { Header } from "../fetch/headers.ts";
import { diagnose, messageOf } from "./failures.ts";
import { createHeadReader, createHeadSocket, type Heads, slowPolls } from "./heads.ts";
import { type Plan, workRange } from "./range.ts";
import type { Chain, Runner } from "./runner.ts";
import { readSightings, type Sighting } from "./sightings.ts";
import { createTroubleLog } from "./trouble-log.ts";

/** What evm_private.follow makes of a look's sightings. */
type Verdict = Readonly<{
  ask?: readonly number[];
  problem?: string;
  blocked?: string;
  rolled_back_to?: number;
  rows?: number;
  hand_over?: number;
  plan?: Plan | null;
}>;

type Look = Readonly<{ began: number; wasAsked: boolean }>;

/** Follows the chain's head while this runner holds its lease. */
export async function followChain(runner: Runner, chain: Chain): Promise<void> {
  const trouble = createTroubleLog(runner.log, "following the head", { chain: chain.id });
  const blockage = createTroubleLog(runner.log, "confirming final blocks", { chain: chain.id });
  const readHead = createHeadReader(chain);
  const socket = createHeadSocket(chain);
  let wasAsked = true;

  while (!chain.signal.aborted) {
    socket.listen(chain.orders.follows && chain.orders.needs_heads);
    let pause = chain.orders.poll_ms * (chain.client.hearsHeads() ? slowPolls : 1);
    let hasFailed = false;

    if (chain.orders.follows) {
      try {
        const began = performance.now();
        chain.lookDueAt = Math.min(chain.lookDueAt, began);
        const verdict = await judge(runner, chain, await readHead(socket.take()));
        if (verdict.blocked) blockage.failed(verdict.blocked);
        else if (verdict.hand_over !== undefined) blockage.succeeded();
        await obey(runner, chain, verdict, { began, wasAsked });
        trouble.succeeded();
      } catch (error) {
        if (chain.signal.aborted) break;
        trouble.failed(error);
        hasFailed = true;
        pause = Math.min(pause, 1000);
        // A lock in the way is no failure of the node's. It shows as a stall, with its holder.
        if (diagnose(error).cause !== "database_busy") {
          const problem = messageOf(error);
          // The database may be what failed, and that has been logged.
          await runner.headSql`select evm_private.fail_look(${chain.id}, ${problem})`.catch(
            () => {},
          );
        }
      }
      chain.workNow.ring();
    }
    if (!hasFailed) chain.lookDueAt = performance.now() + pause;
    wasAsked = await chain.lookNow.sleep(pause, chain.signal);
  }
}

/** Shows SQL the head, and then every header that it asks for. */
async function judge(runner: Runner, chain: Chain, heads: Heads): Promise<Verdict> {
  const { head, ancestors, tag } = heads;
  const { headSql: sql } = runner;
  const sightings: Sighting[] = [...ancestors, head];
  if (tag?.number !== undefined && tag.number < (ancestors[0] ?? head).number) {
    sightings.push(tag as Header);
  }

  for (;;) {
    const [{ verdict }] = await sql<[{ verdict: Verdict }]>`
      select evm_private.follow(
        ${chain.id}, ${text(sql, runner.id)}::uuid, ${BigInt(head.number)},
        ${jsonb(sql, sightings)}, ${jsonb(sql, tag)}
      ) as verdict
    `;
    if (!verdict.ask) return verdict;
    sightings.push(
      ...(await readSightings(chain.client, verdict.ask, { signal: chain.signal, urgent: true })),
    );
  }
}

async function obey(runner: Runner, chain: Chain, verdict: Verdict, look: Look): Promise<void> {
  const { headSql: sql, log } = runner;
  if (verdict.problem) throw new Error(verdict.problem);

  if (verdict.rolled_back_to !== undefined) {
    const { rolled_back_to: to_block, rows } = verdict;
    log("warn", "rolled back a reorg", { chain: chain.id, to_block, rows });
    chain.lookNow.ring();
  }

  const { plan, hand_over } = verdict;
  if (plan) {
    const work = { sql, chain, log, urgent: true, inTurn: <T>(run: () => Promise<T>) => run() };
    await workRange(work, plan).catch((failure: unknown) => {
      chain.signal.throwIfAborted();
      const fields = { chain: chain.id, range: `${plan.from}-${plan.to}` };
      log("warn", "new blocks go to a job", { ...fields, error: diagnose(failure).message });
    });
    chain.workedAt = performance.now();
  }
  if (hand_over !== undefined) {
    const seconds = (performance.now() - look.began) / 1000;
    await sql`
      select evm_private.end_look(
        ${chain.id}, ${runner.id}, ${hand_over}, ${seconds}, ${look.wasAsked})
    `;
  }
}
