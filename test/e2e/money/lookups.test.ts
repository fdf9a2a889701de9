import { encodeAbiParameters, type Hex, stringToHex, toHex } from "viem";
import { expect } from "vitest";
import { tokenContract } from "../../support/contracts.ts";
import { test } from "../../support/indexer.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import { alice, bob, token, transfer } from "../../support/scripted-chain.ts";
import { serveLedger } from "./ledger.ts";

const balanceOf = "function balanceOf(address owner) returns (uint256)";

test("token metadata is read, however oddly it is given", async ({ indexer, node, chain }) => {
  const text = (bytes: Hex) => encodeAbiParameters([{ type: "bytes" }], [bytes]);
  const word = (value: bigint) => toHex(value, { size: 32 });
  const reverts = () => {
    throw new RpcFailure(3, "execution reverted: \0", "0x");
  };
  const tokens = [
    { text: () => text(stringToHex("Coin ✓")), decimals: () => word(6n), expected: ["Coin ✓", 6] },
    {
      text: () => stringToHex("MKR", { size: 32 }),
      decimals: () => word(18n),
      expected: ["MKR", 18],
    },
    { text: () => "0x", decimals: () => "0x", expected: [null, null] },
    { text: reverts, decimals: () => word(0n), expected: [null, 0] },
    {
      text: () => text("0x4100ff42"),
      decimals: () => word(2n ** 255n),
      expected: ["A\uFFFD\uFFFDB", null],
    },
    { text: () => `0x${"ff".repeat(96)}`, decimals: reverts, expected: [null, null] },
  ];
  node.intercept("eth_call", ({ params: [{ to, data }] }) =>
    tokens[Number(to) - 100][data === "0x313ce567" ? "decimals" : "text"](),
  );
  chain.mine(...tokens.map((_, i) => transfer(1, { token: toHex(100 + i, { size: 20 }) })));
  await indexer.subscribe("moves", { dataset: "token_transfers" });
  await indexer.runUntilIdle();
  await indexer.runUntilIdle();

  expect(
    await indexer.rows("select name, symbol, decimals, problem from evm.tokens order by address"),
  ).toEqual(
    tokens.map(({ expected: [name, decimals] }) => ({
      name,
      symbol: name,
      decimals,
      problem: null,
    })),
  );
  expect(node.callsTo("eth_call")).toHaveLength(3 * tokens.length);
});

test("a node without eth_call leaves metadata empty, with the reason", async ({
  indexer,
  node,
  chain,
}) => {
  node.disable("eth_call");
  chain.mine(transfer(1));
  await indexer.subscribe("moves", { dataset: "token_transfers" });
  await indexer.runUntilIdle();

  expect(await indexer.rows("select name, problem from evm.tokens")).toEqual([
    { name: null, problem: expect.stringContaining("eth_call") },
  ]);
});

test("reads are decoded, and so are their reverts", async ({ indexer, anvil, sql }) => {
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "mint", [alice, 2n ** 200n]);
  await indexer.addChain(anvil.chainId, anvil.url);
  const read = (signature: string, args: unknown, block: number | null, address = coin.address) =>
    indexer.insert("evm.reads", {
      chain_id: anvil.chainId,
      address,
      signature,
      arguments: args,
      block_number: block,
    });
  await read(balanceOf, [alice], 1);
  await read(balanceOf, { owner: alice }, null);
  await read("function transfer(address, uint256) returns (bool)", [bob, "1"], 2);
  await read("function name() returns (string)", null, 2, bob);
  await read(balanceOf, [alice], 99);
  await indexer.runUntilIdle();

  const outcomes = () =>
    indexer.rows("select block_number, success, result, error from evm.reads order by id");
  expect(await outcomes()).toEqual([
    { block_number: 1, success: true, result: "0", error: null },
    { block_number: 2, success: true, result: `${2n ** 200n}`, error: null },
    { block_number: 2, success: false, result: null, error: "balance too low" },
    { block_number: 2, success: true, result: null, error: "the call returned no data" },
    { block_number: 99, success: null, result: null, error: null },
  ]);

  await sql`update evm.reads set block_number = 2 where block_number = 1`;
  await indexer.runUntilIdle();
  expect((await outcomes())[0].result).toBe(`${2n ** 200n}`);
  await expect(read(balanceOf, [], 1)).rejects.toThrow(/argument/);
  await expect(read(balanceOf, [alice], 1, "0x1234")).rejects.toThrow(/invalid address.*0x1234/);
});

test("a read at an orphaned block is made again", async ({ indexer, node, chain }) => {
  serveLedger(node, chain);
  chain.mineAt(10, transfer(1));
  await indexer.insert("evm.reads", {
    chain_id: chain.chainId,
    address: token,
    signature: balanceOf,
    arguments: [bob],
  });
  await indexer.runUntilIdle();
  expect(await indexer.rows("select result from evm.reads")).toEqual([{ result: "1001" }]);

  chain.reorg(9);
  chain.mine(transfer(2));
  chain.mine();
  await indexer.runUntilIdle();
  expect(await indexer.rows("select block_number, result from evm.reads")).toEqual([
    { block_number: 10, result: "1002" },
  ]);
});
