import { headAbove, race, scaled, type Workload } from "../bench.ts";
import type { Contender } from "../measure/run.ts";
import { buildChain, type ChainSpec, madeUpToken } from "../mock/chains.ts";
import { zeroAddress } from "../mock/events.ts";
import { netChanges, tokenMovesOf } from "../mock/ledger.ts";
import { withNode } from "../mock/node.ts";
import { factor, seconds } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { envio } from "../tools/envio.ts";
import { withFloor } from "../tools/floor.ts";
import { hex, pgEvm } from "../tools/pg-evm.ts";
import { transferBlocks } from "./erc20.ts";

export const balances: Workload = {
  summary: "the balances of all holders of a token, against an Envio handler that keeps them",
  async run(bench) {
    const blocks = scaled(bench, transferBlocks);
    const chain: ChainSpec = { name: "holders", blocks };
    // Tools differ on whether the minting address and emptied accounts are holders.
    const expected = () =>
      [...netChanges(buildChain(chain), blocks, tokenMovesOf)]
        .filter(([key, balance]) => balance !== 0n && !key.endsWith(zeroAddress))
        .map(([key, balance]) => `${key}|${balance}`);
    const isHolder = (address: string) =>
      `${address} <> '${zeroAddress}' and balance is distinct from 0`;

    // Envio's balances are a table and ours are a view, so the cost of reading them is shown too.
    const reads: string[][] = [];
    const ourReads: number[] = [];
    const timingRead = (contender: Contender, table: string): Contender => ({
      ...contender,
      async inspect({ sql }) {
        const startedAt = performance.now();
        await sql.unsafe(`select sum(balance) from ${table}`);
        const time = (performance.now() - startedAt) / 1000;
        reads.push([table, seconds(time)]);
        if (contender === ours) ourReads.push(time);
      },
    });

    const ours = pgEvm({
      subscriptions: [
        {
          name: "holders",
          dataset: "token_balances",
          token: [madeUpToken],
          from_block: 0,
          to_block: blocks,
        },
      ],
      checks: [
        {
          columns: `${hex("token", "address")}, balance`,
          from: `evm.balances where ${isHolder(hex("address"))}`,
          expected,
        },
      ],
    });
    const theirs = envio({
      project: "balances",
      from: 1,
      to: blocks,
      checks: [
        {
          columns: `'${madeUpToken}', id, balance`,
          from: `"Holder" where ${isHolder("id")}`,
          expected,
        },
      ],
    });

    // The floor has the diffs alone, and no anchor to count them from.
    const summedDiffs = {
      columns: `${hex("token", "address")}, sum(amount)`,
      from: "evm.balance_diffs group by token, address having sum(amount) <> 0",
      expected,
    };
    const contenders = [
      ...withFloor(timingRead(ours, "evm.balances"), [summedDiffs]),
      timingRead(theirs, '"Holder"'),
    ];
    const runs = await withNode({ chain, head: headAbove(blocks), keepRequests: true }, (node) =>
      race(bench, "token balances", node, contenders, 3),
    );
    const speedUp = ratio(runs.envio?.wall, runs["pg-evm"]?.wall);
    judge(bench.results, "token balances: speed over Envio", speedUp, { atLeast: 2 }, factor);
    const slowest = ourReads.length > 0 ? Math.max(...ourReads) : undefined;
    judge(bench.results, "token balances: reading them all", slowest, { atMost: 0.5 }, seconds);
    bench.results.tables.push({
      title: "Reading every balance",
      header: ["from", "time"],
      rows: reads,
    });
  },
};
