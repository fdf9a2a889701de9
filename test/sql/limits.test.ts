import { expect } from "vitest";
import { test } from "../support/indexer.ts";
import { token, transferAbi } from "../support/scripted-chain.ts";

const hexes = (count, bytes) =>
  Array.from({ length: count }, (_, index) => `0x${index.toString(16).padStart(2 * bytes, "0")}`);
const events = (count, parameter) =>
  hexes(count, 2).map((hex) => `event E${hex}(uint256 ${parameter})`);
const nested = (depth) => JSON.parse(`${"[".repeat(depth)}1${"]".repeat(depth)}`);

test("a list past its limit is refused, with the limit and a way out", async ({ indexer }) => {
  await indexer.addChain(1);
  const subscription = { name: "big", chain_id: 1 };
  const decoded = { ...subscription, abi: transferAbi };
  const read = { chain_id: 1, address: token, signature: "function f(uint256[])" };
  const headers = Object.fromEntries(hexes(101, 1).map((name) => [name, "v"]));
  const wide = { abi: events(6, "a").join("\n"), arguments: { a: hexes(2000, 2) } };
  for (const [table, row, message] of [
    [
      "subscriptions",
      { ...subscription, address: hexes(10_001, 20) },
      "address has more than 10000",
    ],
    ["subscriptions", { ...subscription, topic1: hexes(10_001, 32) }, "topic1 has more than 10000"],
    ["subscriptions", { ...subscription, include: Array(101).fill("blocks") }, "than 100 values"],
    ["subscriptions", { ...subscription, input_contains: "00".repeat(70_000) }, "131072 bytes"],
    ["subscriptions", { ...decoded, arguments: { to: hexes(2001, 20) } }, "than 2000 values"],
    ["subscriptions", { ...decoded, arguments: { to: "0".repeat(5e6) } }, "131072 bytes"],
    ["subscriptions", { ...decoded, arguments: { to: nested(32) } }, "than 32 levels"],
    ["subscriptions", { ...subscription, ...wide }, "over all the entries"],
    ["reads", { ...read, arguments: [hexes(10_001, 2)] }, "than 10000 values"],
    ["handlers", { name: "h", function: "f", subscriptions: hexes(1001, 2) }, "than 1000 values"],
    ["chains", { chain_id: 2, wrappers: hexes(1001, 20) }, "wrappers has more than 1000"],
    ["endpoints", { chain_id: 1, url: "http://127.0.0.1:1", headers }, "than 100 values"],
  ]) {
    await expect(indexer.insert(`evm.${table}`, row), message).rejects.toMatchObject({
      code: "22023",
      message: expect.stringContaining(message),
      hint: expect.any(String),
    });
  }
});

test("lists at their limits are taken", async ({ indexer }) => {
  await indexer.addChain(1);
  const abi = [transferAbi, ...events(10, "other")].join("\n");
  await indexer.subscribe("big", { address: hexes(10_000, 20) });
  await indexer.subscribe("decoded", { abi, arguments: { to: hexes(2000, 20) } });
  expect(await indexer.count("evm.status")).toBe(2);
});
