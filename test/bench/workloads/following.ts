// What it costs to stay at the head: with many subscriptions, and with nothing to do.

import { setTimeout as sleep } from "node:timers/promises";
import { type Bench, race, scaled, type Workload } from "../bench.ts";
import { cpuOfTree, until } from "../measure/processes.ts";
import { type Contender, callsOf, type Session } from "../measure/run.ts";
import { addressOf } from "../mock/events.ts";
import { tokenMovesOf } from "../mock/ledger.ts";
import { withNode } from "../mock/node.ts";
import { mainnetTemplates } from "../mock/templates.ts";
import { count, factor, milliseconds, percent, seconds } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { sum, times } from "../shared.ts";
import { pgEvm } from "../tools/pg-evm.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers } from "./transfers.ts";

const head = 1000;

function reach({ database, signal }: Session, block: number): Promise<void> {
  const reached = async () => {
    const [row] = await database.sql`
      select bool_and(coalesce(indexed_through >= ${block}, false)) as reached from evm.status
    `;
    return row?.reached === true;
  };
  return until(reached, 50, signal);
}

/** The tokens of the recorded blocks, those in the most blocks first, then ones that never move. */
function tokensToWatch(wanted: number): string[] {
  const blocksOf = new Map<string, number>();
  for (const template of mainnetTemplates()) {
    for (const token of new Set(tokenMovesOf(template).map((move) => move.token))) {
      blocksOf.set(token, (blocksOf.get(token) ?? 0) + 1);
    }
  }
  const real = [...blocksOf].sort(([, a], [, b]) => b - a).map(([token]) => token);
  return times(wanted, (index) => real[index] ?? addressOf(`quiet token ${index}`));
}

/** Mines one block at a time under a subscription for each token, and gives the cost of a block. */
async function followTokens(bench: Bench, subscriptions: number) {
  const blocks = scaled(bench, 20);
  const tokens = tokensToWatch(subscriptions);
  const tables = tokens.map((_, index) => `table evm_decoded.token${index}_transfer`);
  const expected = expectedTransfers({ from: head, to: head + blocks, tokens });
  let cost = { calls: 0, milliseconds: 0 };

  const contender: Contender = {
    ...pgEvm({
      live: true,
      subscriptions: tokens.map((token, index) => ({
        ...erc20(head),
        name: `token${index}`,
        address: [token],
      })),
      checks: [ourTransfers(expected, `(${tables.join(" union all ")})`)],
    }),
    async drive(session) {
      // Asking where the head is costs by the second, not by the block.
      const fetches = () => session.node.usage().then((usage) => callsOf(usage) - usage.headPolls);
      await reach(session, head);
      // Each token that has not moved is asked once whether it has code.
      await until(
        async () =>
          (await session.database.sql`select from evm.status where lookups_pending`).length === 0,
        500,
        session.signal,
      );
      const [before, startedAt] = [await fetches(), performance.now()];
      for (let mined = 0; mined < blocks; mined++) await reach(session, await session.node.mine());
      cost = {
        calls: ((await fetches()) - before) / blocks,
        milliseconds: (performance.now() - startedAt) / blocks,
      };
    },
  };
  const runs = await withNode({ chain: mainnet, head }, (node) =>
    race(bench, `${count(subscriptions)} subscriptions`, node, [contender]),
  );
  return runs["pg-evm"] && { subscriptions, ...cost };
}

export const subscriptions: Workload = {
  summary: "RPC calls per new block with 1,000 subscriptions, against 5",
  async run(bench) {
    const few = await followTokens(bench, 5);
    const many = await followTokens(bench, scaled(bench, 1000));
    const growth = ratio(many?.calls, few?.calls);
    judge(bench.results, "many subscriptions: calls over five's", growth, { atMost: 1.2 }, factor);
    // One call finds the logs, and one proves that none is missing.
    judge(bench.results, "calls for a new block", many?.calls, { atMost: 2 }, count);
    bench.results.tables.push({
      title: "Following the head",
      header: ["subscriptions", "calls per block", "time per block"],
      rows: [few, many]
        .filter((cost) => cost !== undefined)
        .map((cost) => [
          count(cost.subscriptions),
          cost.calls.toFixed(1),
          milliseconds(cost.milliseconds),
        ]),
    });
  },
};

export const idle: Workload = {
  summary: "time from start to the first RPC call, and CPU while no block arrives",
  async run(bench) {
    const period = scaled(bench, 10, 3);
    const checks = [ourTransfers(expectedTransfers({ from: head, to: head }))];
    let load: { runner: number; database: number } | undefined;
    const contender: Contender = {
      ...pgEvm({ live: true, subscriptions: [erc20(head)], checks }),
      async drive(session) {
        const { children, signal } = session;
        const runnerCpu = () => sum(children.map(({ pid }) => cpuOfTree(pid)));
        const databaseCpu = () => cpuOfTree(bench.server.pid);
        await reach(session, head);
        // Lets compilation and garbage collection settle.
        await sleep(2000, undefined, { signal });
        const before = { runner: runnerCpu(), database: databaseCpu() };
        await sleep(period * 1000, undefined, { signal });
        load = {
          runner: (runnerCpu() - before.runner) / period,
          database: (databaseCpu() - before.database) / period,
        };
      },
    };
    const { "pg-evm": run } = await withNode({ chain: mainnet, head }, (node) =>
      race(bench, "idle", node, [contender]),
    );

    const { results } = bench;
    const startUp = run?.usage.firstCallAt && (run.usage.firstCallAt - run.startedAt) / 1000;
    judge(results, "start to first RPC call", startUp, { atMost: 1 }, seconds);
    judge(results, "idle: runner CPU, of a core", run && load?.runner, { atMost: 0.02 }, percent);
    judge(
      results,
      "idle: Postgres CPU, of a core",
      run && load?.database,
      { atMost: 0.02 },
      percent,
    );
  },
};

export const handover: Workload = {
  summary: "time until a new block is indexed, after the runner that follows the head is killed",
  async run(bench) {
    const checks = [ourTransfers(expectedTransfers({ from: head, to: head + 1 }))];
    let pause: number | undefined;
    const contender: Contender = {
      ...pgEvm({ live: true, runners: 2, subscriptions: [erc20(head)], checks }),
      async drive(session) {
        await reach(session, head);
        const [follower] = await session.database.sql`
          select pid from evm.runners where cardinality(follows) > 0
        `;
        const child = session.children.find(({ pid }) => pid === follower?.pid);
        if (!child) throw new Error("No runner follows the head.");
        await child.stop("SIGKILL");
        const killedAt = performance.now();
        await reach(session, await session.node.mine());
        pause = (performance.now() - killedAt) / 1000;
      },
    };
    const { "pg-evm": run } = await withNode({ chain: mainnet, head }, (node) =>
      race(bench, "handover", node, [contender]),
    );
    judge(bench.results, "head handed over after a kill", run && pause, { atMost: 10 }, seconds);
  },
};
