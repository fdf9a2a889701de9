import { headAbove, race, scaled, type Workload } from "../bench.ts";
import { buildChain, type ChainSpec } from "../mock/chains.ts";
import { reservesOf } from "../mock/contracts.ts";
import { signatures, topics } from "../mock/events.ts";
import { withNode } from "../mock/node.ts";
import { factor } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { times } from "../shared.ts";
import { envio } from "../tools/envio.ts";
import { hex, pgEvm } from "../tools/pg-evm.ts";

export const calls: Workload = {
  summary: "110,000 swaps, and each pair's reserves at the block of its swap, against Envio",
  async run(bench) {
    const blocks = scaled(bench, 800);
    const chain: ChainSpec = { name: "factory", blocks };
    const { block } = buildChain(chain);
    const found = times(blocks, (index) => index + 1).flatMap((number) =>
      block(number)
        .logs.filter((log) => log.topics[0] === topics.swap)
        .map(({ address }) => ({ number, address })),
    );
    const swaps = () => found.map(({ number, address }) => `${number}|${address}`);
    const reserves = () =>
      new Set(
        found.map(({ number, address }) =>
          [number, address, ...reservesOf(address, number)].join("|"),
        ),
      );

    const own = { from_block: 1, to_block: blocks };
    const place = `block_number, ${hex("address")}`;
    const ours = pgEvm({
      subscriptions: [
        { ...own, name: "pair", abi: `event ${signatures.swap}`, store_raw: false },
        {
          ...own,
          name: "state",
          dataset: "reads",
          after_subscription: "pair",
          abi: "function getReserves() view returns (uint112 reserve0, uint112 reserve1)",
        },
      ],
      checks: [
        { columns: place, from: "evm_decoded.pair_swap", expected: swaps },
        {
          columns: `${place}, out_reserve0, out_reserve1`,
          from: "evm_decoded.state_call_get_reserves",
          expected: reserves,
        },
      ],
    });
    const theirs = envio({
      project: "calls",
      from: 1,
      to: blocks,
      checks: [
        { columns: "block, pair", from: '"Swap"', expected: swaps },
        { columns: "block, pair, reserve0, reserve1", from: '"Reserves"', expected: reserves },
      ],
    });

    const runs = await withNode({ chain, head: headAbove(blocks) }, (node) =>
      race(bench, "a read for each swap", node, [ours, theirs], 3),
    );
    const speedUp = ratio(runs.envio?.wall, runs["pg-evm"]?.wall);
    judge(bench.results, "reads: speed over Envio", speedUp, { atLeast: 1 }, factor);
  },
};
