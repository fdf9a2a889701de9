import { keccak256, pad } from "viem";
import { describe, expect, test } from "vitest";
import type { Dialect } from "../../runner/fetch/plan.ts";
import type { FailureKind } from "../../runner/rpc/protocol/types.ts";
import { corpusNode, lacksCorpus, readCase, recorded } from "../support/corpus.ts";
import type { Json, RpcNode } from "../support/rpc-server.ts";
import { alice, bob, carol, ScriptedChain } from "../support/scripted-chain.ts";
import { blocksStep, fetcherOver, on, Refusal, type Setup, useStaging } from "./support.ts";

const staged = useStaging();

/** `dialect` is the one in which the block already has rows. */
async function trace(node: RpcNode, dialect: Dialect | null, setup: Setup = {}, block = 1) {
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

const each = (change: Json) =>
  on(/trace/, (items) => items.map((item: Json) => ({ ...item, ...change })));

test.for<[string, Dialect, Setup["tamper"]]>([
  ["parity's list", "parity", undefined],
  ["parity's list out of order", "parity", on(/trace/, (traces) => traces.reverse())],
  ["parity's list twice over", "parity", on(/trace/, (traces) => [...traces, ...traces])],
  ["parity's list with every position 0", "parity", each({ transactionPosition: 0 })],
  ["parity's list with no hashes", "parity", each({ transactionHash: null })],
  ["geth's trees", "geth", undefined],
  ["geth's trees out of order", "geth", on(/trace/, (trees) => trees.reverse())],
  ["geth's trees with a repeat", "geth", on(/trace/, (trees) => [trees[1], ...trees])],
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
  [
    "the tracer failed on transaction 1: execution timeout",
    "geth",
    ([ok, { result }]) => [ok, { result: { ...result, error: "execution timeout" } }],
  ],
  ["the trace of transaction 1 is missing", "geth", ([ok]) => [ok, {}]],
  ["it has 1 entries for 2 transactions", "geth", ([, { result }]) => [{ result }]],
  ["two different results", "geth", ([one, other]) => [one, other, { ...one, result: {} }]],
  ["[0,0] of transaction 0 is given twice", "parity", (all) => [...all, { ...all[2], error: "!" }]],
  ["trace.blockNumber should be 1", "parity", ([root]) => [{ ...root, blockNumber: 2 }]],
  ["trace.blockHash is", "parity", ([root]) => [{ ...root, blockHash: pad("0x01") }]],
  ["[] of transaction 0 has fewer children", "parity", (traces) => traces.toSpliced(3, 1)],
  ["[0,0] of transaction 0 has no parent", "parity", (traces) => traces.toSpliced(1, 1)],
])("traces are refused: %s", async ([problem, dialect, change]) => {
  await expect(trace(callTree(), dialect, { tamper: on(/trace/, change) })).rejects.toThrow(
    problem,
  );
});

/** The call tree's node, which also traces single transactions. */
function withSingles(chain = callTree()): RpcNode {
  const all = (part: "geth" | "parity") =>
    Array.from({ length: chain.head }, (_, index) => chain.at(index + 1)[part]).flat();
  return {
    answer({ method, params }) {
      if (method === "debug_traceTransaction") {
        return all("geth").find(({ txHash }) => txHash === params[0]).result;
      }
      if (method !== "trace_transaction") return chain.answer({ method, params });
      return all("parity").filter(({ transactionHash }) => transactionHash === params[0]);
    },
  };
}
const failing = (method: RegExp, kind: FailureKind) =>
  on(method, () => {
    throw new Refusal(kind);
  });
const [byHash, byNumber] = ["debug_traceBlockByHash", "debug_traceBlockByNumber"];
const replay = "trace_replayBlockTransactions";
const single = "debug_traceTransaction";

test.for<[string, Dialect | null, Setup, Dialect, string[]]>([
  [
    "a reply that is too large",
    null,
    { tamper: failing(/trace_block/, "response_too_large") },
    "geth",
    ["trace_block", byHash],
  ],
  [
    "a reply that lacks a transaction",
    null,
    { tamper: on(/trace_block/, (traces) => traces.slice(0, -1)) },
    "geth",
    ["trace_block", "trace_block", byHash],
  ],
  [
    "an error for one transaction",
    "geth",
    { is_retry: true, tamper: on(/traceBlock/, ([ok]) => [ok, { error: "timeout" }]) },
    "geth",
    [byHash, byHash, byNumber, single],
  ],
  [
    "a node that traces no whole block",
    null,
    { without: ["trace_block", byHash, byNumber] },
    "geth",
    ["trace_block", byHash, byNumber, replay, single, single],
  ],
  [
    "a lasting error in a stored block",
    "parity",
    { is_retry: true, tamper: failing(/trace_block/, "transient") },
    "parity",
    ["trace_block", replay, "trace_transaction", "trace_transaction"],
  ],
])("another way is taken after %s", async ([, kept, setup, dialect, asked]) => {
  const { traces, parts, methods } = await trace(withSingles(), kept, setup);
  expect(outline(traces)).toEqual(tree);
  expect(parts.at(-1)).toMatchObject({ dialect });
  expect(methods.slice(1)).toEqual(asked);
});

const lastResort = { is_retry: true, is_last_resort: true };

test.for<[string, Dialect | null, Setup, FailureKind]>([
  ["a first failure", null, {}, "transient"],
  ["a first rate limit", null, {}, "rate_limited"],
  ["a stored block's second failure", "parity", { is_retry: true }, "bad_request"],
  ["any number of rate limits", "parity", lastResort, "rate_limited"],
  ["any length of outage", "parity", lastResort, "transient"],
])("the dialect is kept through %s", async ([, kept, setup, kind]) => {
  const tamper = failing(/trace_block/, kind);
  await expect(trace(callTree(), kept, { ...setup, tamper })).rejects.toMatchObject({
    failure: { kind },
  });
});

test("a stored block changes its dialect when it alone keeps failing", async () => {
  const tamper = on(/trace_block/, (_, { params }) => {
    if (params[0] === "0x1") throw new Refusal("transient");
  });
  const { parts } = await trace(callTree(), "parity", { ...lastResort, tamper });
  expect(parts.at(-1)).toMatchObject({ dialect: "geth" });
});

test("a node that can trace nothing is asked for one block by the other ways", async () => {
  const chain = callTree();
  while (chain.head < 3) chain.mine({ value: 1n }, { value: 2n });
  const fetcher = fetcherOver(withSingles(chain), { tamper: failing(/trace/, "pruned_history") });
  await expect(fetcher.run([blocksStep(1, 2, "traces")], 2)).rejects.toThrow("pruned_history");
  const others = fetcher.methods().filter((method) => /trace/.test(method));
  expect(others.slice(2)).toEqual([byHash, byNumber, replay, single, "trace_transaction"]);
});

test("a tracer that fails block after block stops being asked first", async () => {
  const chain = callTree();
  while (chain.head < 20) chain.mine({ value: 1n });
  const fetcher = fetcherOver(chain, { tamper: failing(/trace_block/, "bad_request") });
  await fetcher.run([blocksStep(1, 10, "traces")], 10);
  fetcher.calls.length = 0;
  await fetcher.run([blocksStep(11, 20, "traces")], 20);
  expect(fetcher.methods().filter((method) => /trace/.test(method))).toEqual(
    Array(10).fill(byHash),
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
  const hash = recorded(name, "trace_block")[0][0].blockHash;
  const [node, chain] = [corpusNode(name), callTree()];
  const [number] = readCase(name).blocks;
  const transactions = hashes.map((hash) => ({ hash, from: alice, value: "0x0", input: "0x" }));
  return {
    answer: (call) =>
      call.method === "eth_getBlockByNumber"
        ? { ...chain.at(1).block, number, hash, transactions }
        : node.answer(call),
  };
}

describe.skipIf(lacksCorpus())("recorded traces", () => {
  const without = ["debug_traceBlockByHash"];

  test.for([1000690, 1000895])("both dialects agree on block %i", async (block) => {
    const name = `mainnet-${block}`;
    const hashes = recorded(name, "trace_block")[0].flatMap(
      (frame: Json) => frame.transactionHash ?? [],
    );
    const node = withBody(name, [...new Set<string>(hashes)]);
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
    const hashes = new Set<string>(frames.flatMap((frame: Json) => frame.transactionHash ?? []));
    const { traces } = await trace(withBody(`mainnet-${block}`, [...hashes]), "parity", {}, block);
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

  const debug = [...without, "debug_traceBlockByNumber", "debug_traceTransaction"];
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
    const parity = await diffs({ without: debug });
    expect(parity.length).toBeGreaterThan(500);
    expect(await diffs({ without })).toEqual(parity);
  });

  test("state diffs are matched by hash, and none may be missing", async () => {
    const shuffled = on(/replay/, (replays) => [...replays, replays[3]].reverse());
    expect(await diffs({ without: debug, tamper: shuffled })).toEqual(await diffs({ without }));
    const short = on(/replayBlock/, (replays) => replays.toSpliced(5, 1));
    await expect(diffs({ without: debug, tamper: short })).rejects.toThrow("5 is missing");
  });
});
