import { describe, expect, test } from "vitest";
import { corpusCases, corpusNode, lacksCorpus, readCase } from "../support/corpus.ts";
import type { Json } from "../support/rpc-server.ts";
import { blocksStep, fetcherOver, on, type Setup } from "./support.ts";

function verify(name: string, setup: Setup = {}) {
  const { chain_id, blocks, methods } = readCase(name);
  const fetcher = fetcherOver(corpusNode(name), {
    chainId: chain_id,
    receipts_optional: name.startsWith("cronos"),
    verify: "roots",
    ...setup,
  });
  const step = blocksStep(blocks[0], Math.max(...blocks), "body");
  const parts = [
    ...(methods.includes("eth_getBlockReceipts") ? ["receipts"] : []),
    ...(methods.includes("eth_getUncleByBlockNumberAndIndex") ? ["uncles"] : []),
  ];
  return fetcher.run([{ ...step, parts } as Json], step.to);
}

const unsigned = "mainnet-17173049-17173050";
const otherHash = `0x${"12".repeat(32)}`;
const otherAddress = `0x${"12".repeat(20)}`;
const inBlock = (change: (block: Json) => Json) => on(/BlockByNumber/, (r) => void change(r));
const inReceipts = (change: (receipts: Json) => Json) => on(/BlockReceipts/, (r) => void change(r));
const firstLog = (receipts: Json[]) => receipts.flatMap((receipt) => receipt.logs)[0];
const set = Object.assign;

describe.skipIf(lacksCorpus())("verify = 'roots'", () => {
  const cases = corpusCases("eth_getBlockByNumber").filter(({ name }) => name !== unsigned);

  test.for(cases)("accepts $name", async ({ name, blocks }) => {
    expect(await verify(name)).toBe(Math.max(...blocks));
  });

  test("refuses a recording that lacks what the hashes cover", async () => {
    await expect(verify(unsigned)).rejects.toThrow(/block 17173049: mixHash is missing/);
  });

  const [london, cancun, base] = ["mainnet-13998626", "mainnet-22119617", "base-81636"];
  test.for<[string, string, Setup["tamper"], RegExp]>([
    ["a changed timestamp", london, inBlock((b) => set(b, { timestamp: "0x1" })), /: hash is/],
    ["a dropped base fee", london, inBlock((b) => delete b.baseFeePerGas), /: hash is/],
    [
      "a changed miner behind a foreign header field",
      london,
      inBlock((b) => set(b, { miner: otherAddress, auraStep: "0x1", auraSeal: "0x00" })),
      /: hash is/,
    ],
    ["a changed value", london, inBlock((b) => set(b.transactions[0], { value: "0x7" })), /n.hash/],
    [
      "a swapped hash",
      london,
      inBlock((b) => set(b.transactions[0], { hash: otherHash })),
      /n.hash/,
    ],
    ["a dropped transaction", london, inBlock((b) => b.transactions.pop()), /transactionsRoot/],
    ["a dropped signature", london, inBlock((b) => delete b.transactions[0].r), /r is missing/],
    [
      "a foreign type",
      base,
      inBlock((b) => set(b.transactions[1], { type: "0x6a" })),
      /type is 106/,
    ],
    ["a changed mint", base, inBlock((b) => set(b.transactions[0], { mint: "0x7" })), /n.hash/],
    ["a dropped withdrawal", cancun, inBlock((b) => b.withdrawals.pop()), /withdrawalsRoot/],
    ["dropped withdrawals", cancun, inBlock((b) => delete b.withdrawals), /withdrawalsRoot/],
    [
      "an invented withdrawal",
      london,
      inBlock((b) =>
        set(b, { withdrawals: [{ index: 1, validatorIndex: 1, address: b.miner, amount: 1 }] }),
      ),
      /withdrawalsRoot/,
    ],
    ["a hidden uncle", "mainnet-4370006", inBlock((b) => b.uncles.pop()), /sha3Uncles/],
    [
      "a changed uncle",
      "mainnet-4370006",
      on(/Uncle/, (uncle) => ({ ...uncle, miner: otherAddress })),
      /: hash is/,
    ],
    ["a changed log", london, inReceipts((r) => set(firstLog(r), { data: "0x" })), /receiptsRoot/],
    [
      "a log said to be removed",
      london,
      inReceipts((r) => set(firstLog(r), { removed: true })),
      /removed/,
    ],
    [
      "a renumbered log",
      london,
      inReceipts((r) => set(firstLog(r), { logIndex: "0x7" })),
      /logIndex/,
    ],
    ["an added receipt", london, inReceipts((r) => r.push(r[0])), /8 receipts, not 7/],
    ["a changed status", london, inReceipts((r) => set(r[0], { status: "0x0" })), /receiptsRoot/],
    ["changed gas", london, inReceipts((r) => set(r[0], { gasUsed: "0x7" })), /gasUsed/],
    [
      "a dropped receipt version",
      "mode-8017051",
      inReceipts((r) => delete r[0].depositReceiptVersion),
      /receiptsRoot/,
    ],
    [
      "a changed log in a block with a type of the chain's own",
      "arbitrum-150000000",
      inReceipts((r) => set(firstLog(r), { address: otherAddress })),
      /receiptsRoot/,
    ],
  ])("catches %s", async ([, name, tamper, message]) => {
    await expect(verify(name, { tamper })).rejects.toMatchObject({
      name: "BadReplyError",
      endpoint: "node",
      message: expect.stringMatching(message),
    });
  });

  test("only Polygon may list a state sync outside its roots", async () => {
    await expect(verify("polygon-20000000", { chainId: 1 })).rejects.toThrow(/transaction.hash/);
  });
});
