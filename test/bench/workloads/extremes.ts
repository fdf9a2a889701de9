// Chains that are nearly empty, and blocks that are far too full.

import { headAbove, race, scaled, type Workload } from "../bench.ts";
import { type Contender, callsOf } from "../measure/run.ts";
import { type ChainSpec, madeUpToken } from "../mock/chains.ts";
import { withNode } from "../mock/node.ts";
import { bytes, count } from "../report/format.ts";
import { judge } from "../report/results.ts";
import { pgEvm } from "../tools/pg-evm.ts";
import { blockChecks } from "./block-checks.ts";
import { wholeBlocks } from "./blocks.ts";
import { runnerMemoryLimit } from "./erc20.ts";
import { erc20, expectedTransfers, ourTransfers } from "./transfers.ts";

const transfersOn = (chain: ChainSpec, blocks: number): Contender =>
  pgEvm({
    subscriptions: [{ ...erc20(1, blocks), address: [madeUpToken] }],
    checks: [ourTransfers(expectedTransfers({ chain, to: blocks }))],
  });

export const rare: Workload = {
  summary: "one event in 20 million blocks, from a provider that searches 10,000 at a time",
  async run(bench) {
    const [blocks, rangeCap] = [scaled(bench, 20_000_000), 10_000];
    const chain: ChainSpec = { name: "rare", blocks };
    const { "pg-evm": run } = await withNode({ chain, head: headAbove(blocks), rangeCap }, (node) =>
      race(bench, "one rare event", node, [transfersOn(chain, blocks)]),
    );
    // Spot checks may add a tenth to the pages. The rest is for the head, and for finding the cap.
    const atMost = Math.ceil((1.1 * blocks) / rangeCap) + 20;
    judge(bench.results, "rare event: calls", run && callsOf(run.usage), { atMost }, count);
  },
};

/** A reply is held as bytes, as text, as parsed values and as rows. */
const memoryPerReplyByte = 5;

export const huge: Workload = {
  summary: "a block with 50,000 logs, and a block with a 100 MB trace",
  async run(bench) {
    const crowded: ChainSpec = { name: "crowded", logs: scaled(bench, 50_000) };
    const deep: ChainSpec = { name: "deep", bytes: scaled(bench, 100e6) };
    const cases: [string, ChainSpec, Contender][] = [
      ["huge block of logs", crowded, transfersOn(crowded, 1)],
      ["huge trace", deep, wholeBlocks(1, ["traces"], [blockChecks(deep, 1).traces])],
    ];
    for (const [label, chain, contender] of cases) {
      const { "pg-evm": run } = await withNode({ chain, head: headAbove(1) }, (node) =>
        race(bench, label, node, [contender]),
      );
      const reply = run?.usage.largestReply ?? 0;
      const atMost = runnerMemoryLimit + memoryPerReplyByte * reply;
      const what = `${label}: memory for a reply of ${bytes(reply)}`;
      judge(bench.results, what, run?.peakMemory, { atMost }, bytes);
    }
  },
};
