import { createAlarm } from "./alarm.ts";
import { messageOf } from "./failures.ts";
import { type Feed, openFeed } from "./mempool-feed.ts";
import { type MempoolPlan, workRound } from "./mempool-round.ts";
import type { Chain, Runner } from "./runner.ts";
import { createTroubleLog } from "./trouble-log.ts";

const longestPauseMs = 1000;
const retryMs = 2000;
const tidyEveryMs = 2000;

/** Feeds evm.pending_transactions while this runner follows the chain and a subscription asks. */
export async function watchMempool(runner: Runner, chain: Chain): Promise<void> {
  const trouble = createTroubleLog(runner.log, "reading the mempool", { chain: chain.id });
  const pause = createAlarm();
  const isWanted = () => chain.orders.follows && chain.orders.needs_mempool;
  const tidy = createTidier(runner, chain);

  /** The database may be what failed, and that has been logged. */
  async function report(listener: string | null, problem: string | null): Promise<void> {
    await runner.sql`
      select evm_private.report_mempool(${chain.id}, ${listener}, ${problem})
    `.catch(() => {});
  }

  while (!chain.signal.aborted) {
    if (!isWanted()) {
      await pause.sleep(longestPauseMs, chain.signal);
      continue;
    }
    const feed = openFeed(chain.client, chain.signal);
    while (isWanted() && !chain.signal.aborted) {
      let wait = Math.min(chain.orders.poll_ms, longestPauseMs);
      try {
        const untidy = await tidy();
        const round = await readOnce(runner, chain, feed);
        const problem = round?.problem ?? untidy;
        if (round) await report(runner.id, problem);
        if (problem) trouble.failed(problem);
        else trouble.succeeded();
        if (round?.isCatchingUp && !problem) wait = Math.min(wait, 50);
      } catch (error) {
        if (chain.signal.aborted) break;
        trouble.failed(error);
        await report(runner.id, messageOf(error));
        wait = retryMs;
      }
      await pause.sleep(wait, chain.signal);
    }
    if (chain.orders.follows && !chain.signal.aborted) await report(null, null);
    await feed.close();
  }
}

function createTidier({ sql }: Runner, chain: Chain): () => Promise<string | null> {
  let dueAt = 0;
  let problem: string | null = null;
  return async () => {
    if (Date.now() < dueAt) return problem;
    [{ problem }] = await sql<[{ problem: string | null }]>`
      select evm_private.tidy_mempool(${chain.id}) as problem
    `;
    dueAt = Date.now() + tidyEveryMs;
    return problem;
  };
}

/** Does nothing until the head is known and the feed is open. */
async function readOnce(runner: Runner, chain: Chain, feed: Feed) {
  // Planned before the feed is read, so that no block is searched ahead of its announcements.
  const [{ plan }] = await runner.sql<[{ plan: MempoolPlan | null }]>`
    select evm_private.plan_mempool(${chain.id}, ${runner.id}) as plan
  `;
  if (!plan) return undefined;

  const announced = await feed.take();
  if (!announced) return undefined;
  if (!plan.is_behind && plan.checks.length === 0 && announced.items.length === 0) {
    return { problem: null, isCatchingUp: false };
  }

  const { problem, unread } = await workRound(runner, chain, plan, announced).catch((error) => {
    feed.giveBack(announced.items);
    throw error;
  });
  feed.giveBack(unread);
  chain.workedAt = performance.now();
  return { problem, isCatchingUp: plan.blocks.length > 1 };
}
