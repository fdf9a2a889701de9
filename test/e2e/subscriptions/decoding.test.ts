import {
  encodeAbiParameters,
  encodeFunctionData,
  type Hex,
  pad,
  parseAbi,
  toEventSelector,
  toHex,
} from "viem";
import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  token,
  transfer,
  transferLog,
  transferTopic,
} from "../../support/scripted-chain.ts";
import { storedValues, tokenTransfers } from "../../support/transfers.ts";

const word = (value: bigint | number) => toHex(value, { size: 32 }).slice(2);

test("nothing that a contract emits stops indexing", async ({ chain, node: _, indexer }) => {
  const abi = "event Note(string text)";
  const note = (data: Hex) => ({ address: token, topics: [toEventSelector(abi)], data });
  const text = (bytes: Hex) => encodeAbiParameters([{ type: "bytes" }], [bytes]);
  const injection = "'); drop table evm.logs; --\\x00 \u{1F600}";
  const notes = [
    text("0x610062"),
    text("0x61ff62"),
    text(toHex(injection)),
    `0x${word(2n ** 255n)}`,
    `0x${word(32)}${word(2n ** 256n - 1n)}`,
    "0x",
  ] as const;
  chain.mine({ logs: notes.map(note) });

  const nft = [transferTopic, pad(alice), pad(bob), pad("0x01")];
  chain.mine({
    logs: [
      { ...transferLog(1), data: "0x01" },
      { address: token, topics: nft },
      { address: token },
      transferLog(2),
    ],
  });
  chain.mine(transfer(3));
  await indexer.subscribe("notes", { abi });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  expect(await indexer.rows("select text from evm_decoded.notes_note order by log_index")).toEqual([
    { text: "a\uFFFDb" },
    { text: "a\uFFFDb" },
    { text: injection },
  ]);
  expect(
    await indexer.rows("select data from evm.logs where block_number = 1 order by log_index"),
  ).toEqual(notes.map((data) => ({ data })));
  expect(await storedValues(indexer)).toEqual([2, 3]);

  const reason = expect.stringMatching(/\w+ \w+/);
  expect(
    await indexer.rows(`
      select subscription, log_index, reason from evm.decode_failures
      order by block_number, log_index
    `),
  ).toEqual([
    { subscription: "notes", log_index: 3, reason },
    { subscription: "notes", log_index: 4, reason },
    { subscription: "notes", log_index: 5, reason },
    { subscription: "coin", log_index: 0, reason },
  ]);
});

test("function calls are decoded, with their outcome", async ({ chain, node: _, indexer }) => {
  const abi = "function pay((address to, uint256 amount)[] payments, string memo)";
  const amount = 2n ** 256n - 1n;
  const input = encodeFunctionData({ abi: parseAbi([abi]), args: [[{ to: bob, amount }], "rent"] });
  chain.mine({ to: token, input }, transfer(1), { to: token, input, reverts: true });
  chain.mine({ to: token, input: input.slice(0, 80) as Hex });
  await indexer.subscribe("payroll", { dataset: "transactions", to_address: [token], abi });
  await indexer.runUntilIdle();

  const call = { payments: [{ to: bob, amount: String(amount) }], memo: "rent" };
  expect(
    await indexer.rows(`
      select tx_index, success, payments, memo from evm_decoded.payroll_call_pay order by 1
    `),
  ).toEqual([
    { tx_index: 0, success: true, ...call },
    { tx_index: 2, success: false, ...call },
  ]);
  expect(await indexer.rows("select block_number from evm.decode_failures")).toEqual([
    { block_number: 2 },
  ]);
});
