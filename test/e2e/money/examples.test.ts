import fs from "node:fs";
import path from "node:path";
import { type Hex, parseEther, stringToHex, toHex, zeroAddress } from "viem";
import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { projectRoot } from "../../support/requirements.ts";
import { alice, bob, carol, ScriptedChain, transfer } from "../../support/scripted-chain.ts";

/** Runs an example beside a runner, and returns the rows of its last statement. */
async function runExample(indexer: Indexer, url: string, name: string) {
  await indexer.addChain(1, url);
  indexer.start();
  await eventually(() => indexer.count("evm.runners")).toBe(1);
  const text = fs.readFileSync(path.join(projectRoot, "examples", name), "utf8");
  const statements = text.split(/;\n/).filter(Boolean);
  for (const statement of statements.slice(0, -1)) await indexer.sql.unsafe(statement);
  return [...(await indexer.sql.unsafe(statements.at(-1) ?? ""))];
}

test("a wallet's statement has a running balance", async ({ indexer, serve }) => {
  const wallet: Hex = "0xde0b295669a9fd93d5f28d9ec85e40f4cb697bae";
  const chain = new ScriptedChain({ chainId: 1 });
  chain.mineAt(
    19_000_005,
    { to: wallet, value: parseEther("2") },
    { from: wallet, value: parseEther("0.5") },
  );
  chain.mineBlock({ withdrawals: [{ address: wallet, gwei: 10n ** 9n }] });
  chain.mineEmpty(200);
  const node = await serve(chain);
  node.intercept("eth_getBalance", () => quantity(parseEther("10")));

  expect(await runExample(indexer, node.url, "wallet-statement.sql")).toMatchObject([
    { reason: "transfer", counterparty: alice, ether: "2", balance: "12" },
    { reason: "gas_fee", ether: "-0.000000000000189", balance: "11.999999999999811" },
    { reason: "transfer", counterparty: bob, ether: "-0.5", balance: "11.499999999999811" },
    { reason: "withdrawal", ether: "1", balance: "12.499999999999811" },
  ]);
});

test("top holders are ranked in whole tokens", async ({ indexer, serve }) => {
  const token: Hex = "0x6982508145454ce325ddbe47a25d4ec3d2311933";
  const chain = new ScriptedChain({ chainId: 1 });
  chain.mineAt(17_046_105, transfer(1000, { token, from: zeroAddress, to: alice }));
  chain.mine(transfer(1000, { token }), transfer(250, { token, from: bob, to: carol }));
  chain.mineEmpty(5000);
  const node = await serve(chain);
  node.intercept("eth_getCode", () => "0x");
  node.intercept("eth_call", ({ params }) =>
    params[0].data === "0x313ce567" ? toHex(2, { size: 32 }) : stringToHex("PEPE", { size: 32 }),
  );

  expect(await runExample(indexer, node.url, "top-holders.sql")).toEqual([
    { holder: bob, amount: "7.5", symbol: "PEPE", percent: "75.00" },
    { holder: carol, amount: "2.5", symbol: "PEPE", percent: "25.00" },
  ]);
});

test("internal transfers leave out the top level and what was reverted", async ({
  indexer,
  serve,
}) => {
  const router: Hex = "0x7a250d5630b4cf539739df2c5dacb4c659f2488d";
  const payment = { to: router, value: parseEther("1.5") };
  const chain = new ScriptedChain({ chainId: 1 });
  chain.mineAt(17_053_184, payment, {
    to: bob,
    calls: [{ to: carol, reverts: true, calls: [payment] }, payment],
  });

  expect(
    await runExample(indexer, (await serve(chain)).url, "internal-transfers.sql"),
  ).toMatchObject([{ trace_address: [1], sender: bob, ether: "1.5" }]);
});
