// The main workload, and its variations that are judged against it.

import { type Bench, headAbove, race, scaled, type Workload } from "../bench.ts";
import { bookkeepingBytes } from "../measure/postgres.ts";
import type { Contender, Run } from "../measure/run.ts";
import { withNode } from "../mock/node.ts";
import { bytes, count, factor } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { sum } from "../shared.ts";
import { envio } from "../tools/envio.ts";
import { withFloor } from "../tools/floor.ts";
import { pgEvm, underDeno } from "../tools/pg-evm.ts";
import { ponder } from "../tools/ponder.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers, peerTransfers } from "./transfers.ts";

/** About 300,000 transfers. */
export const transferBlocks = 1200;
export const runnerMemoryLimit = 300e6;

const mainLabel = "ERC-20 transfers";

const ours = (blocks: number, expected = expectedTransfers({ to: blocks })): Contender =>
  pgEvm({ subscriptions: [erc20(1, blocks)], checks: [ourTransfers(expected)] });

/** pg-evm's run of the main workload, which is made now if that workload was not chosen. */
async function baseline(bench: Bench): Promise<Run | undefined> {
  const isBaseline = ({ label, run }: { label: string; run: Run }) =>
    label === mainLabel && run.tool === "pg-evm";
  const blocks = scaled(bench, transferBlocks);
  if (!bench.results.runs.some(isBaseline)) {
    await withNode({ chain: mainnet, head: headAbove(blocks) }, (node) =>
      race(bench, mainLabel, node, [ours(blocks)]),
    );
  }
  return bench.results.runs.find(isBaseline)?.run;
}

export const transfers: Workload = {
  summary: "300,000 ERC-20 transfers with block time, against Envio, Ponder and the floor",
  async run(bench) {
    const blocks = scaled(bench, transferBlocks);
    const expected = expectedTransfers({ to: blocks });
    const contenders = [
      ...withFloor(ours(blocks, expected)),
      envio({ project: "transfers", from: 1, to: blocks, checks: [peerTransfers(expected)] }),
      ponder({ to: blocks, checks: [peerTransfers(expected, "app.transfer")] }),
    ];
    const options = { chain: mainnet, head: headAbove(blocks), keepRequests: true };
    const runs = await withNode(options, (node) => race(bench, mainLabel, node, contenders, 3));

    const { results } = bench;
    const speedUp = (peer?: Run) => ratio(peer?.wall, runs["pg-evm"]?.wall);
    judge(results, "transfers: speed over Envio", speedUp(runs.envio), { atLeast: 2 }, factor);
    judge(results, "transfers: speed over Ponder", speedUp(runs.ponder), { atLeast: 15 }, factor);
    const memory = runs["pg-evm"]?.peakMemory;
    judge(results, "transfers: runner memory", memory, { atMost: runnerMemoryLimit }, bytes);
  },
};

/** The least speed over Envio, for each form of a subscription that keeps no raw logs. */
const leanForms = [
  { label: "store_raw = false", hex: false, atLeast: 3 },
  { label: "store_raw = false, hex", hex: true, atLeast: 2.5 },
];

export const lean: Workload = {
  summary: "the transfers without raw logs, as bytes and as hex, against Envio",
  async run(bench) {
    const blocks = scaled(bench, transferBlocks);
    const expected = expectedTransfers({ to: blocks });
    const checks = [peerTransfers(expected)];
    const options = { chain: mainnet, head: headAbove(blocks), keepRequests: true };
    await withNode(options, async (node) => {
      for (const { label, hex, atLeast } of leanForms) {
        const contenders = [
          ...withFloor(
            pgEvm({
              subscriptions: [{ ...erc20(1, blocks), store_raw: false, hex }],
              checks: [ourTransfers(expected)],
            }),
          ),
          envio({ project: "transfers", from: 1, to: blocks, checks }),
        ];
        const runs = await race(bench, `transfers, ${label}`, node, contenders, 3);
        const speedUp = ratio(runs.envio?.wall, runs["pg-evm"]?.wall);
        judge(bench.results, `${label}: speed over Envio`, speedUp, { atLeast }, factor);
        const disk = ratio(runs["pg-evm"]?.diskGrowth, runs.envio?.diskGrowth);
        if (!hex) judge(bench.results, `${label}: disk over Envio's`, disk, { atMost: 1 }, factor);
      }
    });
  },
};

export const limits: Workload = {
  summary: "the transfers from a provider with 100 ms latency and a cap of 10,000 logs",
  async run(bench) {
    const free = await baseline(bench);
    const blocks = scaled(bench, transferBlocks);
    const options = { chain: mainnet, head: headAbove(blocks), latency: 100, resultCap: 10_000 };
    const runs = await withNode(options, (node) =>
      race(bench, "latency and log cap", node, [ours(blocks)]),
    );
    const slowdown = ratio(runs["pg-evm"]?.wall, free?.wall);
    judge(bench.results, "latency and log cap: time over none", slowdown, { atMost: 1.5 }, factor);
  },
};

export const deno: Workload = {
  summary: "the runner's memory under Deno, at three times the transfers",
  async run(bench) {
    const blocks = 3 * scaled(bench, transferBlocks);
    const { "pg-evm": run } = await withNode({ chain: mainnet, head: headAbove(blocks) }, (node) =>
      race(bench, "three times the blocks, under Deno", node, [underDeno(ours(blocks))]),
    );
    judge(bench.results, "under Deno: memory", run?.peakMemory, { atMost: 300e6 }, bytes);
  },
};

export const long: Workload = {
  summary: "ten times the transfers: memory, time per row, and the size of job and staging tables",
  async run(bench) {
    const short = await baseline(bench);
    const blocks = 10 * scaled(bench, transferBlocks);
    const { results } = bench;
    const contender = ours(blocks);
    let before: Record<string, number> = {};
    let after: Record<string, number> | undefined;
    const watched: Contender = {
      ...contender,
      async prepare(database, node) {
        const commands = await contender.prepare(database, node);
        before = await bookkeepingBytes(database.sql);
        return commands;
      },
      async inspect({ sql }) {
        after = await bookkeepingBytes(sql);
      },
    };
    const { "pg-evm": run } = await withNode({ chain: mainnet, head: headAbove(blocks) }, (node) =>
      race(bench, "ten times the blocks", node, [watched]),
    );

    const memory = ratio(run?.peakMemory, short?.peakMemory);
    judge(results, "ten times the blocks: memory", memory, { atMost: 1.2 }, factor);
    const perRow = ratio(ratio(run?.wall, run?.rows), ratio(short?.wall, short?.rows));
    judge(results, "ten times the blocks: time per row", perRow, { atMost: 1.3 }, factor);
    const growth = after && sum(Object.values(after)) - sum(Object.values(before));
    judge(results, "growth of job, staging and catalog tables", growth, { atMost: 10e6 }, bytes);
    results.tables.push({
      title: `Job, staging and catalog tables over ${count(blocks)} blocks`,
      header: ["schema", "before", "after"],
      rows: Object.entries(after ?? {}).map(([schema, size]) => [
        schema,
        bytes(before[schema] ?? 0),
        bytes(size),
      ]),
    });
  },
};
