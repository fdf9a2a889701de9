import { keccak256, pad } from "viem";
import { describe, expect, test } from "vitest";
import type { Dialect } from "../../runner/fetch/plan.ts";
import { corpusNode, lacksCorpus, readCase, recorded } from "../support/corpus.ts";
import type { Json, RpcNode } from "../support/rpc-server.ts";
import { alice, bob, carol, ScriptedChain } from "../support/scripted-chain.ts";
import { blocksStep, fetcherOver, on, type Setup, useStaging } from "./support.ts";

const staged = useStaging();

async function trace(node: RpcNode, dialect: Dialect, setup: Setup = {}, block = 1) {
  const fetcher = fetcherOver(node, setup);
  await fetcher.run([{ ...blocksStep(block, block, "traces"), dialect } as Json], block);
  return { ...(await staged(fetcher)), methods: fetcher.methods() } as Json;
}

function callTree() {
  const chain = new ScriptedChain();
  const failing = { to: carol, reverts: true, calls: [{ to: alice, value: 2n }] };
  const creating = { type: "CREATE" as const, to: carol };
  chain.mine({ to: bob, value: 1n, calls: [failing, creating] }, { to: carol });
  return chain;
}

const outline = (rows: Json[]) =>
  rows.map(
    (row) => `${row.tx_index} [${row.trace_address}] ${row.type} ${row.value} ${row.reverted}`,
  );
const tree = [
  "0 [] call 1 false",
  "0 [0] call 0 true",
  "0 [0,0] call 2 false",
  "0 [1] create 0 false",
  "1 [] call 0 false",
];

test.for<[string, Dialect, Setup["tamper"]]>([
  ["parity's list", "parity", undefined],
  ["parity's list out of order", "parity", on(/trace/, (traces) => traces.reverse())],
  ["geth's trees", "geth", undefined],
  ["trees with no wrapper", "geth", on(/trace/, (trees) => trees.map((t: Json) => t.result))],
])("%s is staged depth first", async ([, dialect, tamper]) => {
  const { traces, parts } = await trace(callTree(), dialect, { tamper });
  expect(outline(traces)).toEqual(tree);
  expect(traces.map((row: Json) => row.trace_index)).toEqual([0, 1, 2, 3, 4]);
  expect(parts.at(-1)).toMatchObject({ part: "traces", dialect });
});

test("each tracer stands in for the one before, and lacking all is said plainly", async () => {
  const all = ["trace_block", "debug_traceBlockByHash", "debug_traceBlockByNumber"];
  const { methods, traces } = await trace(callTree(), "parity", { without: all.slice(0, 2) });
  expect(methods.slice(1)).toEqual(all);
  expect(outline(traces)).toEqual(tree);
  await expect(trace(callTree(), "geth", { without: all })).rejects.toMatchObject({
    failure: { kind: "method_unsupported" },
    message: expect.stringMatching(/debug_traceBlockByHash.*trace_block/),
  });
});

test.for<[string, Dialect, (result: Json) => Json]>([
  ["the tracer failed on transaction 1: timeout", "geth", ([ok]) => [ok, { error: "timeout" }]],
  ["the trace of transaction 1 is missing", "geth", ([ok]) => [ok, {}]],
  ["[0,0] of transaction 0 is repeated", "parity", (traces) => [...traces, traces[2]]],
  ["trace.blockNumber should be 1", "parity", ([root]) => [{ ...root, blockNumber: 2 }]],
  ["[] of transaction 0 has fewer children", "parity", (traces) => traces.toSpliced(3, 1)],
  ["[0,0] of transaction 0 has no parent", "parity", (traces) => traces.toSpliced(1, 1)],
])("traces are refused: %s", async ([problem, dialect, change]) => {
  await expect(trace(callTree(), dialect, { tamper: on(/trace/, change) })).rejects.toThrow(
    problem,
  );
});

test("the deepest tree, odd frames and any revert text are kept", async () => {
  const frame = { type: "Call", from: alice, to: bob };
  let deepest: Json = { type: "STOP", error: "a\0", revertReason: "\ud800" };
  for (let depth = 0; depth < 1024; depth++) deepest = { ...frame, calls: [deepest] };
  const beforeEVMTransfers = [{ purpose: "feePayment", from: alice, to: null, value: "0x1" }];
  const reply = [
    { txHash: `0x${"0".repeat(64)}`, result: deepest },
    { result: { ...frame, beforeEVMTransfers } },
  ];
  const { traces } = await trace(callTree(), "geth", { tamper: on(/trace/, () => reply) });
  expect(traces.slice(1024)).toMatchObject([
    {
      type: "stop",
      tx_hash: null,
      error: "a�",
      revert_reason: "�",
      trace_address: { length: 1024 },
    },
    { type: "call", call_type: "call", value: "0", extra: { beforeEVMTransfers } },
  ]);
});

test("prestate diffs show deleted accounts and cleared code, and need diff mode", async () => {
  const diffsOf = async (result: Json) => {
    const chain = callTree();
    const reply = [{ result }, { result: { pre: {}, post: {} } }];
    const node = {
      answer: (call: Json) => (/^debug/.test(call.method) ? reply : chain.answer(call)),
    };
    const fetcher = fetcherOver(node);
    await fetcher.run([blocksStep(1, 1, "state_diffs")], 1);
    return (await staged(fetcher)).state_diffs;
  };
  const account = { balance: "0x5", code: "0xef" };
  const post = { [bob]: { codeHash: keccak256("0x") } };
  expect(await diffsOf({ pre: { [alice]: account, [bob]: account }, post })).toMatchObject([
    { address: alice, field: "balance", before: pad("0x05"), after: pad("0x00") },
    { address: alice, field: "code", before: "0xef", after: "0x" },
    { address: bob, field: "code", before: "0xef", after: "0x" },
  ]);
  await expect(diffsOf({ [alice]: account })).rejects.toThrow("prestate.pre is missing");
});

/** For cases recorded with no block: one that lists these transactions. */
function withBody(name: string, hashes: string[]): RpcNode {
  const [node, chain] = [corpusNode(name), callTree()];
  const [number] = readCase(name).blocks;
  const transactions = hashes.map((hash) => ({ hash, from: alice, value: "0x0", input: "0x" }));
  return {
    answer: (call) =>
      call.method === "eth_getBlockByNumber"
        ? { ...chain.at(1).block, number, transactions }
        : node.answer(call),
  };
}

describe.skipIf(lacksCorpus())("recorded traces", () => {
  const without = ["debug_traceBlockByHash"];

  test.for([1000690, 1000895])("both dialects agree on block %i", async (block) => {
    const name = `mainnet-${block}`;
    const node = withBody(name, [recorded(name, "trace_block")[0][0].transactionHash]);
    const comparable = async (dialect: Dialect) =>
      (await trace(node, dialect, { without }, block)).traces
        .filter((row: Json) => row.type !== "reward")
        .map((row: Json) => [outline([row]), row.call_type, row.from_address, row.to_address]);
    expect(await comparable("geth")).toEqual(await comparable("parity"));
  });

  test("a self-destruct is whole in parity's form, and unknown in early geth's", async () => {
    const [frames] = recorded("mainnet-1011973", "trace_block");
    const node = withBody("mainnet-1011973", [frames[0].transactionHash]);
    const { address, refundAddress, balance } = frames[1].action;
    expect((await trace(node, "parity", {}, 1011973)).traces[1]).toMatchObject({
      type: "selfdestruct",
      from_address: address,
      to_address: refundAddress,
      value: String(BigInt(balance)),
    });
    const { traces } = await trace(node, "geth", { without }, 1011973);
    expect(traces[1]).toMatchObject({ type: "selfdestruct", to_address: null, value: null });
  });

  test.for([4417196, 17073191])("parity's frames of block %i keep their fields", async (block) => {
    const [frames] = recorded(`mainnet-${block}`, "trace_block");
    const { traces } = await trace(withBody(`mainnet-${block}`, []), "parity", {}, block);
    expect(traces).toMatchObject(
      frames.map(({ action, result, ...frame }: Json) => ({
        tx_hash: frame.transactionHash ?? null,
        trace_address: frame.traceAddress,
        subtraces: frame.subtraces,
        error: frame.error ?? null,
        call_type: action.callType ?? null,
        reward_type: action.rewardType ?? null,
        value: String(BigInt(action.value ?? action.balance)),
        gas: action.gas ? String(BigInt(action.gas)) : null,
        gas_used: result ? String(BigInt(result.gasUsed)) : null,
        input: action.input ?? action.init ?? null,
        output:
          frame.error && result?.output === "0x" ? null : (result?.output ?? result?.code ?? null),
        extra: null,
      })),
    );
  });

  const block = 17073191;
  const name = `mainnet-${block}`;
  async function diffs(setup: Setup) {
    const [replays] = recorded(name, "trace_replayBlockTransactions");
    const hashes = replays.map((replay: Json) => replay.transactionHash);
    const fetcher = fetcherOver(withBody(name, hashes), setup);
    await fetcher.run([blocksStep(block, block, "state_diffs")], block);
    return (await staged(fetcher)).state_diffs.map((row) => Object.values(row).join()).sort();
  }

  test("both dialects give the same state diffs", async () => {
    const parity = await diffs({});
    expect(parity.length).toBeGreaterThan(500);
    expect(await diffs({ without: [...without, "trace_replayBlockTransactions"] })).toEqual(parity);
  });

  test("state diffs that do not fit the body are refused", async () => {
    const short = on(/replay/, (replays) => replays.slice(1));
    await expect(diffs({ tamper: short })).rejects.toThrow(/state diffs of \d+ transactions/);
    const shuffled = on(/replay/, (replays) => replays.reverse());
    await expect(diffs({ tamper: shuffled })).rejects.toThrow(/stateDiff.txHash/);
  });
});
