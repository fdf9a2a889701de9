// What an application's queries cost, at two sizes of its tables.

import type { Sql } from "postgres";
import { headAbove, race, scaled, type Workload } from "../bench.ts";
import { addressOf } from "../mock/events.ts";
import { blockTime } from "../mock/identity.ts";
import { withNode } from "../mock/node.ts";
import { count, factor, milliseconds } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { pgEvm } from "../tools/pg-evm.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers } from "./transfers.ts";

/** About 220,000 transfers. */
const fewBlocks = 875;

type Cost = { pages: number; milliseconds: number };

function queries(blocks: number): Record<string, string> {
  const decoded = "select * from evm_decoded.erc20_transfer";
  return {
    "the newest 50": `${decoded} order by block_number desc, log_index desc limit 50`,
    "two blocks": `${decoded} where block_number between 3 and 4`,
    "the last minute": `${decoded} where block_time > to_timestamp(${blockTime(blocks - 5)})`,
    "a view without rows": "table evm_decoded.quiet",
  };
}

const abi = "'event Transfer(address indexed from, address indexed to, uint256 value)'";
const decoding = (given: string) =>
  `select evm.decode_log(${given}, topic0, topic1, topic2, topic3, data)
   from (select * from evm.logs limit 5000) as log`;

async function costOf(sql: Sql, query: string): Promise<Cost> {
  const [row] = await sql.unsafe(`explain (analyze, buffers, format json) ${query}`);
  const [{ Plan: plan, "Execution Time": time }] = row?.["QUERY PLAN"] ?? [];
  return { pages: plan["Shared Hit Blocks"] + plan["Shared Read Blocks"], milliseconds: time };
}

export const reads: Workload = {
  summary: "pages that the usual queries read, at 220,000 transfers and at ten times as many",
  async run(bench) {
    const costs = new Map<string, Cost[]>();
    let slowdown: number | undefined;
    for (const blocks of [scaled(bench, fewBlocks), 10 * scaled(bench, fewBlocks)]) {
      const quiet = { ...erc20(1, blocks), name: "quiet", address: [addressOf("quiet token")] };
      const contender = pgEvm({
        subscriptions: [erc20(1, blocks), quiet],
        checks: [ourTransfers(expectedTransfers({ to: blocks }))],
      });
      contender.inspect = async ({ sql }) => {
        await sql`analyze`;
        for (const [name, query] of Object.entries(queries(blocks))) {
          costs.set(name, [...(costs.get(name) ?? []), await costOf(sql, query)]);
        }
        const constant = await costOf(sql, decoding(abi));
        const selected = await costOf(sql, decoding(`(select ${abi})`));
        slowdown = ratio(selected.milliseconds, constant.milliseconds);
      };
      await withNode({ chain: mainnet, head: headAbove(blocks) }, (node) =>
        race(bench, `two subscriptions, ${count(blocks)} blocks`, node, [contender]),
      );
    }

    for (const [name, [few, many]] of costs) {
      const growth = ratio(many?.pages, few?.pages);
      judge(bench.results, `${name}: pages at ten times the rows`, growth, { atMost: 2 }, factor);
    }
    judge(bench.results, "evm.decode_log: ABI from a subquery", slowdown, { atMost: 2 }, factor);
    bench.results.tables.push({
      title: "Reads",
      header: ["query", "pages", "time", "pages, ten times the rows", "time"],
      rows: [...costs].map(([name, sizes]) => [
        name,
        ...sizes.flatMap((cost) => [count(cost.pages), milliseconds(cost.milliseconds)]),
      ]),
    });
  },
};
