import { headAbove, race, scaled, type Workload } from "../bench.ts";
import { buildChain, type ChainSpec, factoryAddress, pairsPerBlock } from "../mock/chains.ts";
import { addressAt, integerAt, signatures } from "../mock/events.ts";
import { blockTime } from "../mock/identity.ts";
import { withNode } from "../mock/node.ts";
import { factor } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { envio } from "../tools/envio.ts";
import { withFloor } from "../tools/floor.ts";
import { epoch, hex, pgEvm } from "../tools/pg-evm.ts";

function expectedRows(spec: ChainSpec, blocks: number): { pairs: string[]; swaps: string[] } {
  const chain = buildChain(spec);
  const children = new Set<string>();
  const [pairs, swaps]: [string[], string[]] = [[], []];
  for (let number = 1; number <= blocks; number++) {
    for (const { address, topics, data } of chain.block(number).logs) {
      const parties = `${addressAt(topics[1])}|${addressAt(topics[2])}`;
      if (address === factoryAddress) {
        children.add(addressAt(data));
        pairs.push([number, addressAt(data), parties].join("|"));
      } else if (children.has(address)) {
        const amounts = [integerAt(data, 0), integerAt(data, 1)];
        swaps.push([number, blockTime(number), address, parties, ...amounts].join("|"));
      }
    }
  }
  return { pairs, swaps };
}

export const factory: Workload = {
  summary: "a factory with 50,000 children and their 250,000 events, against Envio",
  async run(bench) {
    const blocks = scaled(bench, 50_000 / pairsPerBlock);
    const chain: ChainSpec = { name: "factory", blocks };
    const rows = expectedRows(chain, blocks);
    const [pairs, swaps] = [() => rows.pairs, () => rows.swaps];
    const range = { from_block: 1, to_block: blocks };

    const ours = (store_raw: boolean) =>
      pgEvm({
        subscriptions: [
          {
            name: "factory",
            address: [factoryAddress],
            abi: `event ${signatures.pairCreated}`,
            ...range,
            store_raw,
          },
          {
            name: "pairs",
            watchlist: "pairs",
            abi: `event ${signatures.swap}`,
            ...range,
            store_raw,
          },
        ],
        factories: [
          { watchlist: "pairs", subscription: "factory", event: "PairCreated", argument: "pair" },
        ],
        checks: [
          {
            columns: `block_number, ${hex("pair", "token0", "token1")}`,
            from: "evm_decoded.factory_pair_created",
            expected: pairs,
          },
          {
            columns: `block_number, ${epoch("block_time")}, ${hex("address", "sender", '"to"')}, paid, received`,
            from: "evm_decoded.pairs_swap",
            expected: swaps,
          },
        ],
      });
    const theirs = envio({
      project: "factory",
      from: 1,
      to: blocks,
      checks: [
        { columns: "block, id, token0, token1", from: '"Pair"', expected: pairs },
        {
          columns: 'block, ts, pair, sender, "to", paid, received',
          from: '"Swap"',
          expected: swaps,
        },
      ],
    });

    await withNode({ chain, head: headAbove(blocks), keepRequests: true }, async (node) => {
      for (const [label, storesRaw, atLeast] of [
        ["factory", true, 1.5],
        ["factory, store_raw = false", false, 2.5],
      ] as const) {
        const runs = await race(bench, label, node, [...withFloor(ours(storesRaw)), theirs], 3);
        const speedUp = ratio(runs.envio?.wall, runs["pg-evm"]?.wall);
        judge(bench.results, `${label}: speed over Envio`, speedUp, { atLeast }, factor);
      }
    });
  },
};
