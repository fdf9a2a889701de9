import { concat, zeroAddress } from "viem";
import { expect } from "vitest";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import { findings } from "../../support/odd-nodes.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import { alice, bob, carol } from "../../support/scripted-chain.ts";
import { addCase, avalanche, type Case, cases, fee, imported, netOf } from "./family-cases.ts";

const diffs = { dataset: "blocks", include: ["native_balances"] };

/** A database holds a chain once, so the nth case of each chain shares the nth database. */
const rounds = Object.values(
  Object.groupBy(
    Object.entries(cases),
    ([, odd], at) =>
      Object.values(cases)
        .slice(0, at)
        .filter(({ chainId }) => chainId === odd.chainId).length,
  ),
);

test.for(rounds.map((round) => [round.map(([name]) => name).join(", "), round]))(
  "native diffs follow the chain's rules, fetched or from stored rows: %s",
  async ([, round], { indexer, serve }) => {
    const ranges = [];
    for (const [name, odd] of round) {
      const { range } = await addCase(indexer, serve, odd);
      await indexer.subscribe(name, { ...diffs, ...range });
      ranges.push(range);
    }
    const expectNets = async () => {
      await indexer.runUntilIdle();
      for (const [name, odd] of round) {
        expect.soft(await netOf(indexer, odd.chainId), name).toEqual(odd.net);
      }
    };
    await expectNets();
    if (round !== rounds[0]) return;

    for (const range of ranges) {
      const include = [
        "minimal",
        "uncles",
        ...([324, 300].includes(range.chain_id) ? [] : ["traces"]),
      ];
      await indexer.subscribe(`raw_${range.chain_id}`, { ...range, dataset: "blocks", include });
    }
    await indexer.runUntilIdle();
    expect(await findings(indexer)).toEqual([]);

    await indexer.sql`delete from evm.subscriptions where name not like 'raw%'`;
    await indexer.sql`delete from evm_private.leftovers`;
    await indexer.sql`delete from evm.balance_diffs`;
    for (const range of ranges) {
      await indexer.subscribe(`again_${range.chain_id}`, { ...diffs, ...range });
    }
    await expectNets();
  },
);

test("a transfer through Celo's token is a native transfer", async ({ indexer, serve }) => {
  const { range } = await addCase(indexer, serve, cases.celo);
  await indexer.subscribe("moves", { dataset: "native_transfers", address: [carol], ...range });
  await indexer.runUntilIdle();

  expect(
    await indexer.rows(
      "select from_address, to_address, value from evm_decoded.moves order by tx_index",
    ),
  ).toEqual([
    { from_address: alice, to_address: carol, value: 6 },
    { from_address: carol, to_address: bob, value: 1 },
  ]);
});

test("a block that lacks what its rules need blocks the balances, and says what", async ({
  indexer,
  serve,
}) => {
  const lacking: [Case, string][] = [
    [{ chainId: 42170, sent: [{}] }, "lacks beforeEVMTransfers"],
    [
      {
        chainId: 137,
        sent: [{}],
        bend: ({ block }) => Object.assign(block, { miner: zeroAddress }),
      },
      "who got its tip",
    ],
    [avalanche(concat(["0x0000", imported, "0x00"])), "blockExtraData"],
    [{ ...avalanche(undefined), chainId: 43113 }, "blockExtraData"],
  ];
  for (const [odd] of lacking) {
    const { range } = await addCase(indexer, serve, odd);
    await indexer.subscribe(`on_${odd.chainId}`, { ...diffs, ...range });
  }
  indexer.start();

  for (const [{ chainId }, problem] of lacking) {
    await eventually(async () => (await indexer.status(`on_${chainId}`)).problem).toContain(
      problem,
    );
  }
  expect(await indexer.count("evm.balance_diffs")).toBe(0);
});

test("Arbitrum's blocks from before Nitro are read by arbtrace_block", async ({
  indexer,
  newDatabase,
  serve,
}) => {
  const classic: Case = { chainId: 42161, block: 22_207_817, sent: [{ value: 5n }] };
  const refuseTracers = (node) =>
    node.intercept("*", ({ method }, next) => {
      if (!method.startsWith("debug_")) return next();
      throw new RpcFailure(-32000, "missing trie node 1a2b (path ) state is not available");
    });
  const { chain, node, range } = await addCase(indexer, serve, classic);
  refuseTracers(node);
  node.intercept("arbtrace_block", ({ params }) => chain.at(Number(params[0])).parity);
  await indexer.subscribe("old", { ...diffs, ...range });
  await indexer.runUntilIdle();

  expect(await netOf(indexer, 42161)).toEqual({ [alice]: -fee - 5, [bob]: 5 });
  expect((await indexer.status("old")).problem).toContain("before Nitro");

  const other = createIndexer(await newDatabase());
  const plain = await addCase(other, serve, classic);
  refuseTracers(plain.node);
  plain.node.intercept("arbtrace_block", () => {
    throw new RpcFailure(-32000, "arbtrace calls forwarding not configured");
  });
  await other.subscribe("old", { dataset: "traces", ...range });
  other.start();
  await eventually(async () => (await other.status("old")).problem).toContain(
    "only by an endpoint that serves arbtrace_block",
  );
});

test("on Arbitrum, callTracer goes before a trace_block that lacks the fees", async ({
  indexer,
  serve,
}) => {
  const { range } = await addCase(indexer, serve, { ...cases.arbitrum_payment, dialect: "parity" });
  await indexer.subscribe("all", { ...diffs, ...range });
  await indexer.runUntilIdle();

  expect(
    await indexer.rows("select reason, amount from evm.balance_diffs order by diff_index"),
  ).toEqual([
    { reason: "gas_fee", amount: -700 },
    { reason: "transfer", amount: -5 },
    { reason: "transfer", amount: 5 },
    { reason: "base_fee", amount: 600 },
    { reason: "l1_fee", amount: 100 },
  ]);
});

test("on Arbitrum, a diff is stored once, in whatever order self-destructs are listed", async ({
  indexer,
  serve,
}) => {
  const odd = cases.arbitrum_destroyed_contract;
  const { chain, node, range } = await addCase(indexer, serve, odd);
  node.intercept("eth_getBalance", () => "0x0");
  const root = chain.at(1).geth[0].result;
  const listed = root.afterEVMTransfers;
  const empty = { purpose: "selfDestruct", from: carol, to: null, value: "0x0" };
  root.afterEVMTransfers = listed.toSpliced(-1, 0, empty);
  await indexer.subscribe("one", { dataset: "native_balances", address: [bob], ...range });
  await indexer.runUntilIdle();

  root.afterEVMTransfers = [...listed, empty];
  await indexer.subscribe("all", { dataset: "blocks", include: ["native_balances"], ...range });
  await indexer.runUntilIdle();

  expect(await netOf(indexer, odd.chainId)).toEqual(odd.net);
});
