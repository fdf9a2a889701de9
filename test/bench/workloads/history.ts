// An account's whole past, and logs from a Portal.

import { type Bench, headAbove, race, scaled, type Workload } from "../bench.ts";
import type { Check } from "../measure/check.ts";
import { start } from "../measure/processes.ts";
import { type Contender, callsOf, type Run } from "../measure/run.ts";
import { blocksWithLogs, buildChain, type ChainSpec, vault, wallet } from "../mock/chains.ts";
import { addressOf } from "../mock/events.ts";
import { nativeMovesOf, nativeToken, nativeTransfersOf, netChanges } from "../mock/ledger.ts";
import { openingBalance } from "../mock/methods.ts";
import { withNode } from "../mock/node.ts";
import type { NodeOptions } from "../mock/state.ts";
import { count, factor, seconds } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { times } from "../shared.ts";
import { hex, pgEvm, type Setup } from "../tools/pg-evm.ts";
import { transferBlocks } from "./erc20.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers } from "./transfers.ts";

type Past = ChainSpec & { blocks: number };

function checksOf(spec: Past, addresses: string[]): Check[] {
  const chain = buildChain(spec);
  const changes = netChanges(chain, spec.blocks, nativeMovesOf);
  const transfers = [...blocksWithLogs(chain, 0, spec.blocks)].flatMap((number) =>
    chain
      .block(number)
      .transactions.flatMap(({ trace }) => nativeTransfersOf(trace))
      .filter(({ from = "", to = "" }) => addresses.includes(from) || addresses.includes(to))
      .map(({ from, to, value }) => [number, from, to, value].join("|")),
  );
  const balanceOf = (address: string) =>
    `${address}|${openingBalance + (changes.get(`${nativeToken}|${address}`) ?? 0n)}`;
  const checks = [
    { columns: `${hex("address")}, balance`, from: "evm.balances", rows: addresses.map(balanceOf) },
    {
      columns: `block_number, ${hex("from_address", "to_address")}, value`,
      from: "evm.native_transfers",
      rows: transfers,
    },
  ];
  return checks
    .filter(({ rows }) => rows.length > 0)
    .map(({ rows, ...check }) => ({ ...check, expected: () => rows }));
}

function transfersAndBalances(spec: Past, columns: Setup["chain"], addresses: string[]): Contender {
  return pgEvm({
    chain: { trust_nonce: true },
    subscriptions: ["native_transfers", "native_balances"].map((dataset) => ({
      name: dataset,
      dataset,
      from_block: 0,
      to_block: spec.blocks,
      ...columns,
    })),
    checks: checksOf(spec, addresses),
  });
}

/** The addresses join a list that has been indexed with one member. That first run is not timed. */
function lateMembers(spec: Past, addresses: string[]): Contender {
  const [first = "", ...late] = addresses;
  const contender = transfersAndBalances(
    spec,
    { watchlist: "deposits", plain_accounts: true },
    addresses,
  );
  return {
    ...contender,
    async prepare(database, node) {
      const commands = await contender.prepare(database, node);
      const add = (members: string[]) => database.sql`
        insert into evm.watchlist_addresses (watchlist, address)
        select 'deposits', unnest(${members}::text[])`;
      await add([first]);
      await Promise.all(commands.map((command) => start(command).exited));
      await add(late);
      await node.reset();
      return commands;
    },
  };
}

async function runOn(bench: Bench, label: string, options: NodeOptions, contender: Contender) {
  return (await withNode(options, (node) => race(bench, label, node, [contender])))["pg-evm"];
}

const calls = (run?: Run) => run && callsOf(run.usage);

export const history: Workload = {
  summary: "a wallet, a contract and 1,000 deposit addresses, in 20 million blocks",
  async run(bench) {
    const { results } = bench;
    const chain: Past = { name: "payments", blocks: scaled(bench, 20_000_000, 100_000) };
    const archive = { chain, head: headAbove(chain.blocks), latency: 100, rangeCap: 10_000 };

    const ofWallet = transfersAndBalances(chain, { address: [wallet] }, [wallet]);
    const proven = await runOn(bench, "a wallet's past", archive, ofWallet);
    judge(results, "a wallet's past: calls", calls(proven), { atMost: 10_000 }, count);
    judge(results, "a wallet's past: time", proven?.wall, { atMost: 60 }, seconds);

    const ofVault = transfersAndBalances(chain, { address: [vault], search: "indexed" }, [vault]);
    const indexed = await runOn(bench, "a contract's past", archive, ofVault);
    judge(results, "a contract's past: calls", calls(indexed), { atMost: 6000 }, count);

    const quiet = times(1001, (index) => addressOf(`deposit ${index}`));
    const late = await runOn(bench, "1,000 late members", archive, lateMembers(chain, quiet));
    judge(results, "1,000 late members: calls", calls(late), { atMost: 10_000 }, count);
  },
};

export const portal: Workload = {
  summary:
    "the transfers from a Portal beside a node capped at 10 blocks, and from an uncapped node",
  async run(bench) {
    const blocks = scaled(bench, transferBlocks);
    const setup = {
      subscriptions: [erc20(1, blocks)],
      checks: [ourTransfers(expectedTransfers({ to: blocks }))],
    };
    const measure = async (label: string, rangeCap: number | undefined, contender: Contender) => {
      const options = { chain: mainnet, head: headAbove(blocks), rangeCap };
      return (await withNode(options, (node) => race(bench, label, node, [contender], 3)))[
        "pg-evm"
      ];
    };
    const free = await measure("transfers from an uncapped node", undefined, pgEvm(setup));
    const run = await measure("transfers from a Portal", 10, pgEvm({ ...setup, portal: true }));
    const slowdown = ratio(run?.wall, free?.wall);
    judge(bench.results, "Portal: time over an uncapped node's", slowdown, { atMost: 1 }, factor);
    judge(bench.results, "Portal: calls to the node", calls(run), { atMost: 100 }, count);
  },
};
