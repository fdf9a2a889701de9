import { zeroHash } from "viem";
import { expect } from "vitest";
import { lagBehind } from "../../support/fault-proxy.ts";
import { test } from "../../support/indexer.ts";
import {
  addCases,
  bend,
  bendReceipts,
  type Case,
  differencesFromHonest,
} from "../../support/odd-nodes.ts";
import type { Json } from "../../support/rpc-server.ts";
import { otherToken, token, transfer, transferLog } from "../../support/scripted-chain.ts";
import { range, storedValues, tokenTransfers } from "../../support/transfers.ts";

const minimal = { dataset: "blocks", include: ["minimal"] };

function mineBlock({ chain }: Case) {
  const logs = [transferLog(9), transferLog(1, { token: otherToken }), transferLog(9)];
  chain.mine(transfer(5), transfer(7), { to: token, logs }, {});
}

const each = (change: (item: Json) => Json) => (items: Json[]) =>
  items.map((item) => ({ ...item, ...change(item) }));
const withoutLastLog = (logs: Json[]) => logs.filter((log) => log.logIndex !== "0x4");

/** Has the node misbehave until it has been asked so often for receipts. */
function forAWhile({ node }: Case, calls: number, ...undos: (() => void)[]) {
  node.intercept("eth_getBlockReceipts", (_, next) => {
    if (node.callsTo("eth_getBlockReceipts").length > calls) for (const undo of undos) undo();
    return next();
  });
}

const faults: Record<string, (of: Case) => void> = {
  logs_name_no_transaction: ({ node }) =>
    bend(
      node,
      "eth_getLogs",
      each(() => ({ transactionHash: zeroHash })),
    ),
  logs_name_the_first({ node, chain }) {
    const [{ transactionHash, transactionIndex }] = chain.logs();
    bend(
      node,
      "eth_getLogs",
      each(() => ({ transactionHash, transactionIndex })),
    );
  },
  last_log_and_block_receipts({ node }) {
    bend(node, "eth_getBlockReceipts", () => null);
    bend(node, "eth_getLogs", withoutLastLog);
  },
  no_receipts_at_all({ node }) {
    bend(node, "eth_getBlockReceipts", () => null);
    bend(node, "eth_getTransactionReceipt", () => null);
  },
  one_never_ran: ({ chain }) => chain.at(1).receipts.pop(),
  receipt_without_its_logs(one) {
    const isLost = (log: Json) => log.transactionIndex === "0x1";
    const keep = (logs: Json[]) => logs.filter((log) => !isLost(log));
    forAWhile(
      one,
      2,
      bend(one.node, "eth_getLogs", keep),
      bend(one.node, "eth_getBlockReceipts", (all) =>
        all.map((receipt: Json) => ({ ...receipt, logs: keep(receipt.logs) })),
      ),
    );
  },
  lagging_where_optional(one) {
    const behind = lagBehind(one.chain, 20);
    const undos = ["eth_getBlockReceipts", "eth_getTransactionReceipt"].map((method) =>
      one.node.intercept(method, (call) => behind.answer(call)),
    );
    undos.push(bend(one.node, "eth_getLogs", () => []));
    one.node.intercept("eth_getTransactionReceipt", (_, next) => {
      if (one.node.callsTo("eth_getTransactionReceipt").length > 4)
        for (const undo of undos) undo();
      return next();
    });
  },
  one_index_whole_trusted: ({ node }) =>
    bendReceipts(node, (receipt) => ({
      ...receipt,
      logs: each(() => ({ logIndex: "0x0" }))(receipt.logs),
    })),
  nulls_whole({ node }) {
    bendReceipts(node, (receipt) => ({
      ...receipt,
      transactionIndex: null,
      logs: receipt.logs.length > 0 ? receipt.logs : null,
    }));
    bend(node, "eth_getBlockByNumber", (block) => ({
      ...block,
      ...(block.transactions.length === 0 && { transactions: null, logsBloom: "0x00" }),
      ...(block.number === "0x0" && { parentHash: null }),
    }));
  },
};

test("a new block has each of its logs once, where the usual proof fails too", async ({
  indexer,
  serve,
  newDatabase,
}) => {
  const cases = await addCases(indexer, serve, Object.keys(faults), (name) => ({
    receipts_optional: name.endsWith("optional"),
    trust_bloom: name.endsWith("trusted"),
  }));
  for (const one of cases) {
    const { name, chain } = one;
    mineBlock(one);
    faults[name](one);
    const columns = name.includes("whole") ? minimal : tokenTransfers;
    await indexer.subscribe(name, { ...columns, chain_id: chain.chainId });
  }
  await indexer.runUntilIdle();
  expect(await differencesFromHonest(indexer, cases, serve, await newDatabase())).toEqual([]);
});

test("receipts that were seen short are held against headers, also in a catch-up", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  chain.mine(transfer(1), transfer(2));
  chain.mine(transfer(3), transfer(4));
  chain.mineEmpty(40);
  bend(node, "eth_getLogs", (logs) => logs.filter((log: Json) => Number(log.data) !== 2));
  bend(node, "eth_getBlockReceipts", (all, [at]) =>
    at === "0x1" ? all.slice(0, 1) : all.slice(1),
  );
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2, 3, 4]);
});

test("two endpoints of one pruned node do not vouch for each other", async ({
  chain,
  node,
  indexer,
}) => {
  for (const block of range(1, 300)) chain.mine(transfer(block));
  chain.mineEmpty(200);
  bend(node, "eth_getLogs", (logs) => logs.filter((log: Json) => Number(log.blockNumber) > 250));
  await indexer.addEndpoint(node.wsUrl, { name: "socket" });
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 1, to_block: 300 });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual(range(1, 300));
});

test("at ten requests a second, a backend that lags hides nothing", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.logTimestamps = true;
  for (const block of range(1, 3)) chain.mine(transfer(block));
  chain.mineEmpty(17);
  await sql`update evm.endpoints set max_requests_per_second = 10`;
  node.intercept("eth_getLogs", (call) => lagBehind(chain, 20).answer(call));
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([1, 2, 3]);
});

test("a body that lacks transactions is asked for again", async ({ indexer, serve }) => {
  const cuts: Record<string, (body: Json[]) => Json[]> = {
    empty_in_history: () => [],
    short_at_the_head: (body) => body.slice(0, -1),
    hole_where_trusted: (body) => body.toSpliced(1, 1),
  };
  const cases = await addCases(indexer, serve, Object.keys(cuts), (name) => ({
    trust_bloom: name.endsWith("trusted"),
  }));
  for (const one of cases) {
    const { name, chain, node } = one;
    mineBlock(one);
    if (!name.endsWith("head")) chain.mineEmpty(100);
    const once = bend(node, "eth_getBlockByNumber", (block, [at, isFull]) => {
      if (at !== "0x1" || !isFull) return block;
      once();
      return { ...block, transactions: cuts[name](block.transactions) };
    });
    await indexer.subscribe(name, { dataset: "transactions", chain_id: chain.chainId });
  }
  await indexer.runUntilIdle();
  for (const { name } of cases)
    expect.soft(await indexer.count(`evm_decoded.${name}`), name).toBe(4);
});
