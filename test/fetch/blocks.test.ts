import { expect, test } from "vitest";
import type { Json } from "../support/rpc-server.ts";
import { alice, ScriptedChain, transfer } from "../support/scripted-chain.ts";
import { blocksStep, fetcherOver, logsStep, on, Refusal, useStaging } from "./support.ts";

const staged = useStaging();
const otherHash = `0x${"12".repeat(32)}`;
const partsOf = (rows: Json) => rows.parts.map((row: Json) => `${row.block_number} ${row.part}`);

function oneBlock() {
  const chain = new ScriptedChain();
  chain.mineBlock({ transactions: [transfer(1)], withdrawals: [{ address: alice, gwei: 5n }] });
  return chain;
}

test("a body replaces the header, and no part is read twice", async () => {
  const tamper = on(/BlockByNumber/, (block, { params }) =>
    params[1] ? block : { ...block, transactions: [] },
  );
  const fetcher = fetcherOver(oneBlock(), { tamper });
  await fetcher.run([blocksStep(1, 1, "header")], 1);
  expect((await staged(fetcher)).blocks).toMatchObject([{ transaction_count: 0 }]);
  await fetcher.run([blocksStep(1, 1, "receipts"), blocksStep(1, 1, "body", "uncles")], 1);
  await fetcher.run([blocksStep(1, 1, "header", "receipts")], 1);

  const rows = await staged(fetcher);
  expect(rows.blocks).toMatchObject([{ transaction_count: 1 }]);
  expect(rows.withdrawals).toMatchObject([{ amount: "5000000000" }]);
  expect(partsOf(rows).sort()).toEqual(["1 body", "1 header", "1 receipts", "1 uncles"]);
  expect(fetcher.calls.map((call) => call.block)).toEqual([1n, 1n, 1n]);
  expect(fetcher.endpoints()).toEqual(["node"]);
});

test("a body from another fork than its header is refused", async () => {
  const chain = oneBlock();
  const fetcher = fetcherOver(chain);
  await fetcher.run([blocksStep(1, 1, "header")], 1);
  chain.reorg(0);
  chain.mine();
  await expect(fetcher.run([blocksStep(1, 1, "body")], 1)).rejects.toThrow(/block 1: hash is/);
});

test("each block hash that a reply names is passed on", async () => {
  const chain = oneBlock();
  const tamper = on(
    /Receipts/,
    ([receipt]) => void Object.assign(receipt.logs[0], { blockHash: otherHash }),
  );
  const fetcher = fetcherOver(chain, { tamper });
  await fetcher.run([blocksStep(1, 1, "receipts")], 1);
  const named = (await staged(fetcher)).parts.filter(({ part }) => part === "receipts");
  expect(named.map((part) => part.block_hash)).toEqual([chain.hashOf(1), otherHash]);
});

test("an empty block costs one call", async () => {
  const chain = new ScriptedChain();
  chain.mineEmpty(1);
  const fetcher = fetcherOver(chain);
  const step = blocksStep(0, 1, "receipts", "traces", "state_diffs", "uncles");
  await fetcher.run([{ ...step, dialect: "geth" } as Json], 1);
  expect(fetcher.methods()).toEqual(["eth_getBlockByNumber", "eth_getBlockByNumber"]);
  expect((await staged(fetcher)).parts).toHaveLength(12);
});

test("receipts that are too large together are read one by one", async () => {
  const tamper = on(/BlockReceipts/, () => {
    throw new Refusal("response_too_large");
  });
  const fetcher = fetcherOver(oneBlock(), { tamper });
  await fetcher.run([blocksStep(1, 1, "receipts")], 1);
  expect((await staged(fetcher)).receipts).toMatchObject([{ tx_index: "0", success: true }]);
});

test("thousands of single blocks are read once each, in batches, up to the limit", async () => {
  const chain = new ScriptedChain();
  chain.mineEmpty(10_000);
  const numbers = Array.from({ length: 2000 }, (_, index) => 3 * index + 1);
  const steps = numbers.map((number) => blocksStep(number, number, "header")).reverse();
  const fetcher = fetcherOver(chain);
  // A busy machine may run out of time, which only takes another run.
  for (let through = 0; through < 4500; ) {
    through = await fetcher.run(
      steps.filter((step) => step.from > through),
      4500,
    );
  }
  expect(fetcher.calls.map((call) => Number(call.block))).toEqual(numbers.slice(0, 1500));
  expect(fetcher.batches.length).toBeLessThan(61);
});

test("a run of heavy blocks stops early, with all that it reports complete", async () => {
  const chain = new ScriptedChain();
  for (let block = 1; block <= 60; block++) chain.mine(transfer(block));
  const fetcher = fetcherOver(chain, { bytesPerReply: 500_000 });
  const through = await fetcher.run([blocksStep(1, 60, "receipts", "traces"), logsStep(1, 60)], 60);
  expect(through).toBeGreaterThan(1);
  expect(fetcher.bytes()).toBeLessThan(30_000_000);
  const rows = await staged(fetcher);
  expect([rows.parts.length, rows.logs.length]).toEqual([4 * through, through]);
});

test("an aborted job makes no call", async () => {
  const fetcher = fetcherOver(oneBlock(), { signal: AbortSignal.abort(new Error("stopped")) });
  await expect(fetcher.run([blocksStep(1, 1, "body")], 1)).rejects.toThrow("stopped");
  expect(fetcher.calls).toEqual([]);
});

/** A node that gives `answer` in place of blocks 2 and 3, which are skipped or else withheld. */
function withGap(isSkipped: boolean, answer?: (chain: ScriptedChain) => Json) {
  const chain = oneBlock();
  for (const _ of [2, 3]) isSkipped ? chain.skipHeight() : chain.mine();
  chain.mine();
  const isInGap = (call: Json) => [2, 3].includes(Number(call.params[0]));
  return fetcherOver({
    answer: (call) => (answer && isInGap(call) ? answer(chain) : chain.answer(call)),
  });
}
const earlierBlock = (chain: ScriptedChain) => chain.at(1).block;

test.for<[string, Json]>([
  ["an error", undefined],
  ["null", () => null],
  ["the block before", earlierBlock],
])("a skipped height passes when the node answers %s", async ([, answer]) => {
  const fetcher = withGap(true, answer);
  expect(await fetcher.run([blocksStep(2, 4, "receipts")], 4)).toBe(4);
  expect(partsOf(await staged(fetcher))).toEqual([
    "2 skipped",
    "3 skipped",
    "4 header",
    "4 body",
    "4 receipts",
  ]);
});

test("a block that is only withheld is not taken for a skipped height", async () => {
  const steps = [blocksStep(2, 4, "header")];
  await expect(withGap(false, () => null).run(steps, 4)).rejects.toMatchObject({
    name: "RpcError",
    failure: { kind: "not_yet_available" },
  });
  await expect(withGap(false, earlierBlock).run(steps, 4)).rejects.toThrow("block 2: number is 1");
});

const first = (change: Json) => (items: Json[]) => [...items, { ...items[0], ...change }];
const inBody = (change: Json) => (block: Json) => ({
  ...block,
  transactions: first(change)(block.transactions),
});

test.for<[string, RegExp, (result: Json) => Json]>([
  ["block should be an object", /BlockByNumber/, () => "0x"],
  ["parentHash is missing", /BlockByNumber/, (block) => ({ ...block, parentHash: undefined })],
  [
    "timestamp should be",
    /BlockByNumber/,
    (block) => ({ ...block, timestamp: `0x${"f".repeat(18)}` }),
  ],
  ["miner should be 20 bytes", /BlockByNumber/, (block) => ({ ...block, miner: "0x12" })],
  ["transaction should be", /BlockByNumber/, (block) => ({ ...block, transactions: [otherHash] })],
  ["transaction.value is missing", /BlockByNumber/, inBody({ value: undefined })],
  ["transaction.value should be", /BlockByNumber/, inBody({ value: "100" })],
  ["transaction.value should be", /BlockByNumber/, inBody({ value: `0x1${"0".repeat(64)}` })],
  ["transaction.input should be", /BlockByNumber/, inBody({ input: "0x123" })],
  ["transaction.r should be", /BlockByNumber/, inBody({ r: `${otherHash}00` })],
  ["transaction.blockNumber should be 1", /BlockByNumber/, inBody({ blockNumber: "0x2" })],
  ["receipts should be a list", /Receipts/, () => ({})],
  ["receipt should be an object", /Receipts/, () => ["0x"]],
  ["receipt.logs is missing", /Receipts/, first({ logs: undefined })],
  ["receipt.status should be", /Receipts/, first({ status: "0x2" })],
  ["receipt.gasUsed should be", /Receipts/, first({ gasUsed: "0x8000000000000000" })],
  ["log.address should be 20 bytes", /getLogs/, first({ address: otherHash })],
  ["log.topics has 5", /getLogs/, first({ topics: Array(5).fill(otherHash) })],
  ["log.topics should be 32 bytes", /getLogs/, first({ topics: ["0x01"] })],
  ["log.data should be", /getLogs/, first({ data: `0x${"00".repeat(200)}zz` })],
  ["log.logIndex is missing", /getLogs/, first({ logIndex: null })],
  ["log.blockNumber should be", /getLogs/, first({ blockNumber: "0x9" })],
])("a reply is refused whole: %s (%#)", async ([problem, method, change]) => {
  const fetcher = fetcherOver(oneBlock(), { tamper: on(method, change) });
  const step = method.test("eth_getLogs") ? logsStep(1, 1) : blocksStep(1, 1, "receipts");
  await expect(fetcher.run([step], 1)).rejects.toMatchObject({
    name: "BadReplyError",
    endpoint: "node",
    message: expect.stringContaining(`node gave a bad reply for block 1: ${problem}`),
  });
  const rows = await staged(fetcher);
  expect([...rows.receipts, ...rows.logs]).toEqual([]);
  expect(rows.transactions).toHaveLength(method.test("eth_getBlockReceipts") ? 1 : 0);
});
