import { setTimeout as sleep } from "node:timers/promises";
import type { Sql } from "postgres";
import { type Bench, race, scaled, type Workload } from "../bench.ts";
import { until } from "../measure/processes.ts";
import type { Contender, Run, Session } from "../measure/run.ts";
import { buildChain } from "../mock/chains.ts";
import { readTransfer } from "../mock/events.ts";
import { chainId } from "../mock/identity.ts";
import { withNode } from "../mock/node.ts";
import { count, factor, milliseconds, toolTitles } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { envio } from "../tools/envio.ts";
import { pgEvm } from "../tools/pg-evm.ts";
import { transferBlocks } from "./erc20.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers, peerTransfers } from "./transfers.ts";

/** Milliseconds. The interval is not a divisor of any likely polling period. */
const [usualInterval, lookInterval] = [230, 2];
const unmeasuredBlocks = 5;

/** How to see a tool's rows. Both tools commit a block whole, and are asked by primary key. */
type Reader = { table: string; rowOf: (block: number) => string };

const ourReader: Reader = {
  table: "evm_decoded.erc20_transfer",
  rowOf: (block) => `chain_id = ${chainId} and block_number = ${block}`,
};

const envioReader: Reader = {
  table: '"Transfer"',
  rowOf: (block) =>
    `id = '${block}-${buildChain(mainnet).block(block).logs.findLast(readTransfer)?.logIndex}'`,
};

const exists = async (sql: Sql, table: string, condition = "true"): Promise<boolean> =>
  (await sql.unsafe(`select from ${table} where ${condition} limit 1`)).length > 0;

/** Mines at a steady pace, whether or not the tool keeps up, and times each block to its rows. */
async function timeBlocks(
  session: Session,
  reader: Reader,
  blocks: number,
  interval: number,
): Promise<number[]> {
  const { node, database, signal } = session;
  const latencies: number[] = [];
  const watch = async (block: number, minedAt: number): Promise<void> => {
    const condition = reader.rowOf(block);
    await until(() => exists(database.sql, reader.table, condition), lookInterval, signal);
    latencies.push(performance.now() - minedAt);
  };
  // Only the oldest unseen block is looked for, so that a tool that lags is not slowed further.
  let watching = Promise.resolve();
  for (let mined = 0; mined < blocks; mined++) {
    const minedAt = performance.now();
    const block = await node.mine();
    watching = watching.then(() => watch(block, minedAt));
    watching.catch(() => {});
    await sleep(interval, undefined, { signal });
  }
  await watching;
  return latencies;
}

type Scenario = {
  label: string;
  history: number;
  blocks: number;
  unmeasured: number;
  /** Milliseconds between blocks, and that the node takes to answer. */
  interval?: number;
  latency?: number;
};

async function follow(bench: Bench, scenario: Scenario) {
  const { label, history, blocks, unmeasured, interval = usualInterval, latency } = scenario;
  // A chain long enough to have final blocks, of which the last `history` are wanted.
  const head = history + 1000;
  const from = head - history + 1;
  const expected = expectedTransfers({ from, to: head + unmeasured + blocks });
  let total = 0;
  for (const _ of expected()) total++;

  const rowsLeft = new Map<Run, number>();
  function following(contender: Contender, reader: Reader): Contender {
    let latencies: number[];
    let left: number;
    return {
      ...contender,
      async drive(session) {
        const { database, signal } = session;
        const missing = async () =>
          total -
          Number((await database.sql.unsafe(`select count(*) from ${reader.table}`))[0]?.count);
        await until(() => exists(database.sql, reader.table), 20, signal);
        latencies = (await timeBlocks(session, reader, unmeasured + blocks, interval)).slice(
          unmeasured,
        );
        left = await missing();
        await until(async () => (await missing()) <= 0, 1000, signal);
      },
      async inspect(_, run) {
        run.latencies = latencies.sort((a, b) => a - b);
        rowsLeft.set(run, left);
      },
    };
  }

  const ours = pgEvm({
    live: true,
    subscriptions: [erc20(from)],
    checks: [ourTransfers(expected)],
  });
  const theirs = envio({ project: "transfers", from, checks: [peerTransfers(expected)] });
  const runs = await withNode({ chain: mainnet, head, latency }, (node) =>
    race(bench, label, node, [following(ours, ourReader), following(theirs, envioReader)]),
  );

  const at = (share: number, run?: Run) => run?.latencies?.[Math.ceil(share * blocks) - 1];
  for (const [name, share] of [
    ["median", 0.5],
    ["99th percentile", 0.99],
  ] as const) {
    const overEnvio = ratio(at(share, runs["pg-evm"]), at(share, runs.envio));
    judge(bench.results, `${label}: ${name} over Envio's`, overEnvio, { atMost: 1 }, factor);
  }
  return Object.values(runs).map((run) => [
    label,
    toolTitles[run.tool],
    count(blocks),
    ...[0.5, 0.99].map((share) => milliseconds(at(share, run) ?? Number.NaN)),
    count(rowsLeft.get(run) ?? 0),
  ]);
}

export const live: Workload = {
  summary: "new block to readable row: alone, during a backfill and on a fast chain, against Envio",
  async run(bench) {
    const quiet = await follow(bench, {
      label: "at the head",
      history: 1,
      blocks: scaled(bench, 100),
      unmeasured: unmeasuredBlocks,
    });
    const busy = await follow(bench, {
      label: "head during a backfill",
      history: scaled(bench, 2 * transferBlocks),
      blocks: scaled(bench, 25),
      unmeasured: 0,
    });
    const fast = await follow(bench, {
      label: "200 ms blocks, 150 ms away",
      history: 1,
      blocks: scaled(bench, 100),
      unmeasured: unmeasuredBlocks,
      interval: 200,
      latency: 150,
    });
    bench.results.tables.push({
      title: "New block to readable row",
      header: ["case", "tool", "blocks", "median", "99th percentile", "rows left to backfill"],
      rows: [...quiet, ...busy, ...fast],
    });
  },
};
