import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { type Bench, headAbove, race, scaled, type Workload } from "../bench.ts";
import { start, until } from "../measure/processes.ts";
import type { Contender } from "../measure/run.ts";
import { withNode } from "../mock/node.ts";
import { count, factor, milliseconds } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { pgEvm, pgEvmCommand } from "../tools/pg-evm.ts";
import { transferBlocks } from "./erc20.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers } from "./transfers.ts";

const feeds = [{ name: "transfers", subscriptions: ["erc20"] }];
const [unmeasuredBlocks, blockInterval] = [10, 150];

type Received = { position: number; block_number: number };

/** Parses each delivery as an application would, and notes when each block was first heard of. */
async function startReceiver() {
  const seen = { events: 0, firstAt: 0, lastAt: 0, blocks: new Map<number, number>() };
  const server = http.createServer(async (request, response) => {
    const events: Received[] = JSON.parse(await text(request)).events;
    seen.lastAt = performance.now();
    seen.firstAt ||= seen.lastAt;
    for (const { position, block_number } of events) {
      if (position === seen.events + 1) seen.events = position;
      if (!seen.blocks.has(block_number)) seen.blocks.set(block_number, seen.lastAt);
    }
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { seen, url, [Symbol.dispose]: () => server.close().closeAllConnections() };
}

async function backfill(bench: Bench) {
  const blocks = scaled(bench, transferBlocks);
  const setup = {
    subscriptions: [erc20(1, blocks)],
    checks: [ourTransfers(expectedTransfers({ to: blocks }))],
  };
  let rate: number | undefined;
  const fed: Contender = {
    ...pgEvm({ ...setup, feeds }),
    async inspect({ sql, url }, { rows }) {
      using receiver = await startReceiver();
      const [status] = await sql`select backlog from evm.feed_status`;
      await sql`update evm.feeds set url = ${receiver.url}`;
      await start(pgEvmCommand(url, "run", "--until-idle")).exited;
      const { events, firstAt, lastAt } = receiver.seen;
      if (events !== rows || Number(status?.backlog) !== rows) {
        throw new Error(`Of ${rows} events, ${status?.backlog} were written, ${events} delivered.`);
      }
      rate = (1000 * events) / (lastAt - firstAt);
    },
  };

  await withNode({ chain: mainnet, head: headAbove(blocks) }, async (node) => {
    const without = await race(bench, "transfers without a feed", node, [pgEvm(setup)], 3);
    const withFeed = await race(bench, "transfers with a feed", node, [fed], 3);
    const cost = ratio(withFeed["pg-evm"]?.wall, without["pg-evm"]?.wall);
    judge(bench.results, "a feed: time over none", cost, { atMost: 1.5 }, factor);
  });
  judge(bench.results, "a webhook: events a second", rate, { atLeast: 20_000 }, count);
}

async function follow(bench: Bench) {
  const [head, blocks] = [1000, unmeasuredBlocks + scaled(bench, 40)];
  using receiver = await startReceiver();
  const delays: number[] = [];
  const contender: Contender = {
    ...pgEvm({
      live: true,
      subscriptions: [erc20(head)],
      feeds: feeds.map((feed) => ({ ...feed, url: receiver.url })),
      checks: [ourTransfers(expectedTransfers({ from: head, to: head + blocks }))],
    }),
    async drive({ database, node, signal }) {
      // The notification comes with the commit of the block's rows.
      const storedAt = new Map<number, number>();
      await database.sql.listen("evm", (payload) => {
        const { event, to_block } = JSON.parse(payload);
        if (event === "indexed") storedAt.set(to_block, performance.now());
      });
      const heardAt = receiver.seen.blocks;
      await until(async () => heardAt.has(head), 20, signal);
      for (let mined = 0; mined < blocks; mined++) {
        await sleep(blockInterval, undefined, { signal });
        const block = await node.mine();
        await until(async () => heardAt.has(block) && storedAt.has(block), 10, signal);
        delays.push(Number(heardAt.get(block)) - Number(storedAt.get(block)));
      }
    },
  };
  await withNode({ chain: mainnet, head }, (node) =>
    race(bench, "a webhook at the head", node, [contender]),
  );
  const measured = delays.slice(unmeasuredBlocks).sort((a, b) => a - b);
  const median = measured[measured.length >> 1];
  judge(bench.results, "a webhook: row to event, median", median, { atMost: 50 }, milliseconds);
}

export const feed: Workload = {
  summary: "the transfers with a feed, their delivery to a webhook, and a new block's delay",
  async run(bench) {
    await backfill(bench);
    await follow(bench);
  },
};
