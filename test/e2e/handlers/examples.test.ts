import path from "node:path";
import { concat, type Hex, pad, toEventSelector, toHex } from "viem";
import { expect } from "vitest";
import { runCli } from "../../support/cli.ts";
import { handles } from "../../support/handlers.ts";
import { test as base, eventually, type Indexer } from "../../support/indexer.ts";
import { bend, bendReceipts } from "../../support/odd-nodes.ts";
import { projectRoot } from "../../support/requirements.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  ScriptedChain,
  token,
  transfer,
} from "../../support/scripted-chain.ts";

// The files run as they are, so the chain has mainnet's id, addresses and block numbers.
const test = base.extend<{ chain: ScriptedChain }>({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  chain: ({}, use) => use(new ScriptedChain({ chainId: 1 })),
});
const usdc = "0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48";
const factory = "0x5c69bee701ef814a2b6a3edd4b1652cb9cc5aa6f";

async function runExample({ databaseUrl }: Indexer, name: string) {
  const file = path.join(projectRoot, "examples", `${name}.sql`);
  const { code, stdout, stderr } = await runCli(["sql", "--csv", "-f", file], { databaseUrl });
  expect(code, stderr).toBe(0);
  return stdout;
}

function log(address: Hex, signature: string, indexed: Hex[], data: (Hex | number)[]) {
  const word = (value: Hex | number) => pad(typeof value === "number" ? toHex(value) : value);
  const topics = [toEventSelector(signature), ...indexed.map(word)];
  return { address, topics, data: concat(data.map(word)) };
}

const creation = (pair: Hex) => ({
  to: factory as Hex,
  logs: [
    log(factory, "PairCreated(address,address,address,uint256)", [token, otherToken], [pair, 1]),
  ],
});

const swap = (pair: Hex, amount: number, reserves: number[]) => ({
  to: pair,
  logs: [
    log(pair, "Sync(uint112,uint112)", [], reserves),
    log(
      pair,
      "Swap(address,uint256,uint256,uint256,uint256,address)",
      [alice, alice],
      [amount, 0, 0, 1],
    ),
  ],
});

test("dex-reserves keeps reserves through a reorg", async ({ chain, node: _, indexer }) => {
  chain.mineAt(10_000_900, creation(bob), swap(bob, 5, [105, 95]));
  chain.mineAt(10_001_000, swap(bob, 10, [115, 87]), swap(alice, 1, [1, 1]));
  chain.mine(creation(carol), swap(carol, 3, [30, 30]), swap(bob, 20, [135, 74]));
  await indexer.start().waitFor(/runner started/);
  await runExample(indexer, "dex-reserves");
  const pools = () =>
    indexer.rows("select pair, reserve0, reserve1, swaps, volume0 from pools order by pair");

  await handles(indexer, "pools", chain.head);
  expect(await pools()).toEqual([
    { pair: bob, reserve0: 135, reserve1: 74, swaps: 3, volume0: 35 },
    { pair: carol, reserve0: 30, reserve1: 30, swaps: 1, volume0: 3 },
  ]);

  chain.reorg(10_001_000);
  chain.mineAt(10_001_002, swap(bob, 1, [116, 86]));
  await handles(indexer, "pools", chain.head);
  expect(await pools()).toEqual([
    { pair: bob, reserve0: 116, reserve1: 86, swaps: 3, volume0: 16 },
  ]);
});

test("deposits credits once, when final, also for addresses that come late or go", async ({
  chain,
  node,
  indexer,
}) => {
  const heard: unknown[] = [];
  const { sql } = indexer;
  await sql.listen("deposits", (text) => heard.push(JSON.parse(text)));
  await sql.listen("evm_feed", () => void sql`select credit_deposits()`.execute());
  chain.mineAt(20_000_000);
  await indexer.start().waitFor(/runner started/);
  await runExample(indexer, "deposits");
  await sql`select open_account('bob', ${bob})`;
  const amounts = async (table: string) =>
    (await indexer.rows(`select amount from ${table} order by 1`)).map(({ amount }) => amount);
  const pay = (amount: number, to: Hex) => transfer(amount, { token: usdc, to });
  function finalize() {
    chain.finalized = chain.mineEmpty(2) - 1;
  }

  const kept = chain.mine(pay(5, bob), pay(6, carol));
  chain.mine(pay(70, bob), transfer(8));
  await eventually(() => amounts("pending_deposits")).toEqual([5, 70]);
  expect(await amounts("credits")).toEqual([]);
  chain.reorg(kept);
  finalize();
  await eventually(() => amounts("credits")).toEqual([5]);

  await sql`select open_account('carol', ${carol}, from_block => 0)`;
  await eventually(() => amounts("credits")).toEqual([5, 6]);

  await sql`select close_account(${bob})`;
  chain.mine(pay(7, carol));
  finalize();
  await eventually(() => amounts("credits where is_watched")).toEqual([6, 7]);
  await sql`select open_account('bob', ${bob}, from_block => 0)`;
  await eventually(() => amounts("credits where is_watched")).toEqual([5, 6, 7]);
  expect(await amounts("pending_deposits")).toEqual([]);

  // A repair gives each log another number.
  const shift = (logs) =>
    logs.map((log) => ({ ...log, logIndex: toHex(Number(log.logIndex) + 1) }));
  bend(node, "eth_getLogs", shift);
  bendReceipts(node, (receipt) => ({ ...receipt, logs: shift(receipt.logs) }));
  await sql`select evm.reindex('deposits', ${kept}, ${kept})`;
  await eventually(() => amounts("credits where log_index = 2")).toEqual([6]);
  expect(await amounts("credits")).toEqual([5, 6, 7]);
  expect(await amounts("credits where not is_watched")).toEqual([]);
  expect(heard).toMatchObject([
    { customer: "bob", amount: "5" },
    { customer: "carol", amount: "6" },
    { customer: "carol", amount: "7" },
  ]);
});

test("customer-activity joins transfers with customers", async ({ chain, node: _, indexer }) => {
  const acme = "0x28c6c06298d514db089934071355e5743bf21d60";
  const globex = "0x88e6a0c2ddd26feeb64f039a2c41296fcb3f5640";
  chain.mineAt(
    19_000_010,
    transfer(2_500_000, { token: usdc, to: acme }),
    transfer(9, { to: acme }),
  );
  chain.mineAt(19_000_100, transfer(1_000_000, { token: usdc, from: acme, to: globex }));
  await indexer.start().waitFor(/runner started/);
  expect(await runExample(indexer, "customer-activity")).toContain(
    "Acme,2,2.5,1\nGlobex,1,1,0\nInitech,0,0,0\n",
  );
});
