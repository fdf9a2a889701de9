import { headAbove, race, scaled, type Workload } from "../bench.ts";
import type { Check } from "../measure/check.ts";
import { dataTables, type TableSize } from "../measure/postgres.ts";
import type { Contender } from "../measure/run.ts";
import { withNode } from "../mock/node.ts";
import { bytes, count, factor, seconds } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { sum } from "../shared.ts";
import { withFloor } from "../tools/floor.ts";
import { pgEvm } from "../tools/pg-evm.ts";
import { blockChecks } from "./block-checks.ts";
import { mainnet } from "./transfers.ts";

const blocksPerYear = (365 * 24 * 3600) / 12;

/** Autovacuum may have come by during the backfill. */
const forgetStatistics = `
  delete from pg_statistic where starelid::regclass::text like 'evm.%';
  update pg_class set reltuples = -1, relpages = 0 where relnamespace = 'evm'::regnamespace`;

export const wholeBlocks = (blocks: number, include: string[], checks: Check[]): Contender =>
  pgEvm({
    subscriptions: [{ name: "chain", dataset: "blocks", include, from_block: 1, to_block: blocks }],
    checks,
  });

export const blocks: Workload = {
  summary: "whole blocks with receipts, traces, transfers and balance diffs, against the floor",
  async run(bench) {
    const blocks = scaled(bench, 200);
    const { stateDiffs: _, ...checks } = blockChecks(mainnet, blocks);
    const include = ["minimal", "traces", "native_transfers", "token_transfers", "native_balances"];
    const ours = wholeBlocks(blocks, include, Object.values(checks));
    const validations: number[] = [];
    ours.inspect = async ({ sql }) => {
      for (const preparation of [forgetStatistics, "analyze"]) {
        await sql.unsafe(preparation);
        const startedAt = performance.now();
        await sql`select from evm.chains, evm.validate(chain_id)`;
        validations.push((performance.now() - startedAt) / 1000);
      }
    };
    const contenders = withFloor(ours);
    const options = { chain: mainnet, head: headAbove(blocks), keepRequests: true };
    const runs = await withNode(options, (node) => race(bench, "whole blocks", node, contenders));
    const overFloor = ratio(runs["pg-evm"]?.wall, runs.floor?.wall);
    judge(bench.results, "whole blocks: time over the floor", overFloor, { atMost: 3 }, factor);
    const slowdown = ratio(validations[0], validations[1]);
    judge(bench.results, "evm.validate: time without statistics", slowdown, { atMost: 2 }, factor);
    bench.results.tables.push({
      title: "evm.validate of the whole blocks",
      header: ["without statistics", "with them"],
      rows: [validations.map(seconds)],
    });
  },
};

export const storage: Workload = {
  summary: "bytes per block for each bundle, and per row for each table",
  async run(bench) {
    const blocks = scaled(bench, 60);
    const checks = blockChecks(mainnet, blocks);
    const bundles = {
      minimal: [checks.blocks, checks.transactions, checks.receipts, checks.logs],
      extra: [checks.traces, checks.nativeTransfers],
      diffs: [checks.stateDiffs],
      full: Object.values(checks),
    };

    const sizes = new Map<string, TableSize[]>();
    await withNode({ chain: mainnet, head: headAbove(blocks) }, async (node) => {
      for (const [bundle, checks] of Object.entries(bundles)) {
        const contender: Contender = {
          ...wholeBlocks(blocks, [bundle], checks),
          async inspect({ sql }) {
            sizes.set(bundle, await dataTables(sql));
          },
        };
        await race(bench, `bundle ${bundle}`, node, [contender]);
      }
    });

    bench.results.tables.push(
      {
        title: "Disk by bundle, with indexes",
        header: ["bundle", "per block", "a year of such blocks"],
        rows: [...sizes].map(([bundle, tables]) => {
          const perBlock = sum(tables.map((table) => table.bytes)) / blocks;
          return [bundle, bytes(perBlock), bytes(perBlock * blocksPerYear)];
        }),
      },
      {
        title: "Disk by table, with indexes",
        header: ["table", "rows per block", "bytes per row"],
        rows: (sizes.get("full") ?? []).map((table) => [
          table.name,
          (table.rows / blocks).toFixed(1),
          count(table.bytes / table.rows),
        ]),
      },
    );
  },
};
