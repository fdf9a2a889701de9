import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { tokenContract } from "../../support/contracts.ts";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import { type Json, RpcFailure } from "../../support/rpc-server.ts";
import {
  digest,
  ScriptedChain,
  transfer,
  transferAbi,
  transferLog,
} from "../../support/scripted-chain.ts";
import { differences, snapshot } from "../../support/snapshot.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

const foreign = digest("another branch");
const each = (change: object) => (items: Json[]) => items.map((item) => ({ ...item, ...change }));
const inReceipts = (change: (logs: Json[]) => Json[]) => (receipts: Json[]) =>
  receipts.map((receipt) => ({ ...receipt, logs: change(receipt.logs) }));

const lies: Record<string, [method: string, bend: (result: Json, chain: ScriptedChain) => Json]> = {
  logs_of_another_branch: ["eth_getLogs", each({ blockHash: foreign })],
  logs_of_another_transaction: ["eth_getLogs", each({ transactionHash: foreign })],
  logs_out_of_range: ["eth_getLogs", each({ blockNumber: quantity(90_000) })],
  logs_null: ["eth_getLogs", () => null],
  logs_malformed: ["eth_getLogs", each({ data: "0xnot hex" })],
  receipts_of_another_branch: ["eth_getBlockReceipts", each({ blockHash: foreign })],
  receipts_of_other_transactions: ["eth_getBlockReceipts", each({ transactionHash: foreign })],
  receipts_short: ["eth_getBlockReceipts", (receipts) => receipts.slice(1)],
  receipts_empty: ["eth_getBlockReceipts", () => []],
  receipts_null: ["eth_getBlockReceipts", () => null],
  receipts_without_logs: ["eth_getBlockReceipts", inReceipts(() => [])],
  receipts_with_foreign_logs: ["eth_getBlockReceipts", inReceipts(each({ blockHash: foreign }))],
  traces_of_another_branch: ["trace_block", each({ blockHash: foreign, error: "Reverted" })],
  traces_short: ["trace_block", (traces) => traces.filter((t: Json) => t.transactionPosition < 1)],
  traces_empty: ["trace_block", () => []],
  block_of_another_height: [
    "eth_getBlockByNumber",
    (block, chain) => (block?.number === quantity(20) ? chain.at(19).block : block),
  ],
};

test("answers that disagree with their block are asked again elsewhere", async ({
  indexer,
  serve,
  newDatabase,
}) => {
  const clean = createIndexer(await newDatabase());
  const told = new Set<string>();
  for (const [index, [name, [method, bend]]] of Object.entries(lies).entries()) {
    const chain = new ScriptedChain({ chainId: 770_000 + index });
    chain.mineAt(20, transfer(1), { ...transfer(2), calls: [{ value: 3n }] });
    chain.mineEmpty(200);
    const [liar, honest] = [await serve(chain), await serve(chain)];
    for (const server of [liar, honest]) {
      server.disable("debug_traceBlockByNumber", "debug_traceBlockByHash");
    }
    liar.intercept(method, async (_, next) => {
      told.add(name);
      return bend(await next(), chain);
    });

    const include = name.startsWith("logs") ? ["transactions"] : ["receipts", "logs", "traces"];
    for (const target of [indexer, clean]) {
      await target.addChain(chain.chainId, honest.url);
      await target.subscribe(name, { ...tokenTransfers, chain_id: chain.chainId, include });
    }
    await indexer.addEndpoint(liar.url, { chain_id: chain.chainId, priority: 10 });
  }
  await Promise.all([indexer.runUntilIdle(), clean.runUntilIdle()]);

  expect([...told].sort()).toEqual(Object.keys(lies).sort());
  expect(await clean.count("evm.logs")).toBe(2 * told.size);
  expect(differences(await snapshot(indexer.sql), await snapshot(clean.sql))).toEqual([]);
});

test("duplicates collapse, removed logs go, and logs that share an index stay", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(10, transfer(1));
  chain.mineAt(20, { logs: [2, 3].map((value) => ({ ...transferLog(value), logIndex: 0 })) });
  chain.mineEmpty(200);
  node.intercept("eth_getLogs", async (_, next) => {
    const logs = await next();
    const removed = each({ removed: true, blockHash: foreign, logIndex: "0x7" })(logs);
    return [...logs, ...removed, ...logs].reverse();
  });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual([1, 2, 3]);
  expect(await indexer.count("evm.logs")).toBe(3);
});

test("an empty answer that the bloom makes doubtful is confirmed", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, 100);
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await expectTransfersOf(chain, indexer);

  // A backend that has the block, but has yet to index its logs.
  let emptied = 0;
  node.intercept("eth_getLogs", (_, next) => (emptied++ === 0 ? [] : next()));
  chain.mine(transfer(1));
  await expectTransfersOf(chain, indexer);
  expect(emptied).toBeGreaterThan(0);
});

test("logs from a backend that is still on the losing branch are refused", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, 50, 195);
  const orphaned = chain.logs();
  chain.reorg(190);
  mineTransfers(chain, 196, 200);
  let told = 0;
  const undo = node.intercept("eth_getLogs", async ({ params: [filter] }, next) => {
    if (!(filter.fromBlock <= 195 && 195 <= filter.toBlock)) return next();
    undo();
    told += 1;
    return orphaned.filter((log) => Number(log.blockNumber) >= filter.fromBlock);
  });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  expect(told).toBe(1);
  await expectTransfersOf(chain, indexer);
});

test("an endpoint is not believed about blocks above its own head", async ({
  chain,
  node: _,
  indexer,
  serve,
}) => {
  mineTransfers(chain, ...range(100, 3000, 100));
  const lagging = await serve(chain.laggingNode(() => 1450));
  await indexer.addEndpoint(lagging.url, { priority: 10 });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expect(lagging.calls).not.toEqual([]);
  expect(lagging.callsTo("eth_getLogs").filter(({ params }) => params[0].toBlock > 1450)).toEqual(
    [],
  );
});

test("a silent cut at a round number of logs is noticed", async ({ chain, node, indexer }) => {
  for (const block of range(10, 16)) {
    chain.mineAt(block, { logs: range(1, 33).map((value) => transferLog(value)) });
  }
  chain.mineEmpty(200);
  node.intercept("eth_getLogs", async (_, next) => (await next()).slice(0, 100));
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
});

test("skipped heights pass, in history and at the head", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  const mineAround = () => {
    chain.mine(transfer(chain.head));
    chain.skipHeight();
    chain.skipHeight();
    chain.mine(transfer(chain.head));
  };
  mineAround();
  chain.mineEmpty(100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("headers", { dataset: "blocks", include: ["receipts"] });
  indexer.start();
  await expectTransfersOf(chain, indexer);

  mineAround();
  await expectTransfersOf(chain, indexer);
  await indexer.reaches("headers", chain.head);
  expect(await indexer.count("evm.blocks")).toBe(chain.head + 1 - 4);
  expect(await indexer.count("evm.reorgs")).toBe(0);
  expect([...(await sql`select * from evm.validate(${chain.chainId}, 0, ${chain.head})`)]).toEqual(
    [],
  );
});

test.for([
  ["block receipts", []],
  ["single receipts, where there are no block receipts", ["eth_getBlockReceipts"]],
])("a block over the log cap is read from %s", async ([, lacking], { chain, node, indexer }) => {
  mineTransfers(chain, 10);
  chain.mineAt(20, ...range(1, 30).map((value) => transfer(value)));
  mineTransfers(chain, 30, 300);
  node.disable(...lacking);
  node.intercept("eth_getLogs", async (_, next) => {
    const logs = await next();
    if (logs.length > 25) throw new RpcFailure(-32005, "query returned more than 25 results");
    return logs;
  });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expect(node.callsTo("eth_getTransactionReceipt")).toHaveLength(lacking.length ? 30 : 0);
});

test("verify = 'roots' catches a provider whose lie is consistent", async ({
  anvil,
  serve,
  indexer,
}) => {
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "mint", [anvil.accounts[1], 1]);
  const forged = await anvil.write(coin, "mint", [anvil.accounts[1], 2]);
  await anvil.mine(70);
  const liar = await serve(anvil.node);
  liar.intercept("*", async (_, next) => {
    const [{ data }] = forged.logs;
    const honest = JSON.stringify(await next());
    return JSON.parse(honest.replaceAll(`"data":"${data}"`, `"data":"${data.slice(0, -1)}9"`));
  });
  await indexer.addChain(anvil.chainId, liar.url, { verify: "roots" });
  await indexer.subscribe("coin", { address: [coin.address], abi: transferAbi });
  indexer.start();

  await eventually(() => indexer.status("coin")).toMatchObject({
    problem: expect.stringMatching(/root/i),
  });
  expect(await storedValues(indexer)).not.toContain(9);

  await indexer.addEndpoint(anvil.url, { priority: 10 });
  await eventually(async () => {
    await indexer.sql`select evm.retry('coin')`;
    return storedValues(indexer);
  }).toEqual([1, 2]);
});
