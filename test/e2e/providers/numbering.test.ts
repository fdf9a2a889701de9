import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { expectMirrored, Mirror } from "../../support/feeds.ts";
import { test } from "../../support/indexer.ts";
import {
  addCases,
  bend,
  bendReceipts,
  type Case,
  differencesFromHonest,
  findings,
  restartLogIndex,
} from "../../support/odd-nodes.ts";
import type { Json } from "../../support/rpc-server.ts";
import { otherToken, token, transfer, transferLog } from "../../support/scripted-chain.ts";
import { storedValues, tokenTransfers } from "../../support/transfers.ts";

const each = (change: (item: Json) => Json) => (items: Json[]) =>
  items.map((item) => ({ ...item, ...change(item) }));
const atZero = () => ({ transactionIndex: "0x0" });

const numberings: Record<string, (of: Case) => void> = {
  receipts_restart: ({ node }) => bendReceipts(node, restartLogIndex),
  receipts_from_one: ({ node }) =>
    bendReceipts(node, (receipt) => ({
      ...receipt,
      logs: each((log) => ({ logIndex: quantity(Number(log.logIndex) + 1) }))(receipt.logs),
    })),
  receipts_at_zero: ({ node }) =>
    bendReceipts(node, (receipt) => ({
      ...receipt,
      ...atZero(),
      logs: each(atZero)(receipt.logs),
    })),
  receipts_repeated: ({ node }) =>
    bend(node, "eth_getBlockReceipts", (receipts) => [...receipts, ...receipts].reverse()),
  logs_in_no_transaction: ({ node }) =>
    bend(
      node,
      "eth_getLogs",
      each(() => ({ transactionIndex: "0x63" })),
    ),
  logs_in_the_first: ({ node }) => bend(node, "eth_getLogs", each(atZero)),
  body_at_zero: ({ node }) =>
    bend(node, "eth_getBlockByNumber", (block, [, isFull]) =>
      isFull ? { ...block, transactions: each(atZero)(block.transactions) } : block,
    ),
};

/** Transfers of 5 and 7, then a transaction that emits the same log twice around another. */
function mineBlock({ chain }: Case) {
  const logs = [transferLog(9), transferLog(1, { token: otherToken }), transferLog(9)];
  chain.mine(transfer(5), transfer(7), { to: token, logs });
}

const balances = { dataset: "blocks", include: ["token_transfers", "token_balances"] };
const orders = {
  "logs with includes": [[{ ...tokenTransfers, include: ["transactions", "receipts", "logs"] }]],
  "logs, and then whole blocks": [[tokenTransfers], [{ dataset: "blocks", include: ["minimal"] }]],
  "transfers and diffs, and then their sources": [
    [balances],
    [{ ...balances, include: [...balances.include, "minimal"] }],
  ],
  "transactions with their logs, and then logs": [
    [{ dataset: "transactions", include: ["logs"] }],
    [tokenTransfers],
  ],
};

test.for(Object.entries(orders))(
  "however a node numbers them, the rows are an honest node's: %s",
  async ([, runs], { indexer, serve, newDatabase }) => {
    const cases = await addCases(indexer, serve, Object.keys(numberings));
    for (const one of cases) {
      numberings[one.name](one);
      one.node.intercept("eth_call", () => "0x");
      // Once in history, and once at the head.
      mineBlock(one);
      one.chain.mineEmpty(20);
      mineBlock(one);
    }
    for (const [run, subscriptions] of runs.entries()) {
      for (const { name, chain } of cases) {
        const columns = { ...subscriptions[0], chain_id: chain.chainId };
        await indexer.subscribe(`${name}_${run}`, columns);
      }
      const first = cases.map(({ name }) => `${name}_0`);
      if (run === 0) await indexer.insert("evm.feeds", { name: "first", subscriptions: first });
      await indexer.runUntilIdle();
    }

    await expectMirrored(indexer, "first", new Mirror());
    expect(await indexer.count("evm.logs")).toBe(cases.length * 2 * 5);
    expect(await differencesFromHonest(indexer, cases, serve, await newDatabase())).toEqual([]);
    expect(await findings(indexer)).toEqual([]);
  },
);

test("a stored log keeps its index, and the rest of its block follows it", async ({
  chain,
  node,
  indexer,
}) => {
  mineBlock({ chain } as Case);
  chain.mineEmpty(100);
  const restarted = chain.at(1).receipts.flatMap((receipt) => restartLogIndex(receipt).logs);
  const honest = bend(node, "eth_getLogs", (logs) =>
    logs.map((log: Json) => restarted[Number(log.logIndex)]),
  );
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  honest();
  await indexer.subscribe("whole", { dataset: "blocks", include: ["minimal"], to_block: 1 });
  await indexer.runUntilIdle();

  const stored = await indexer.rows("select tx_index, log_index from evm.logs order by 1, 2");
  expect(stored.map(Object.values).join(" ")).toBe("0,0 1,0 2,0 2,1 2,2");
  expect((await storedValues(indexer)).sort()).toEqual([5, 7, 9, 9]);
});

test("a log that its receipt disowns is not stored", async ({ chain, node, indexer }) => {
  chain.mine(transfer(5), { ...transfer(7), reverts: true });
  const [real] = chain.logs();
  const { transactionHash } = chain.at(1).receipts[1];
  const forged = { ...real, transactionHash, transactionIndex: "0x1", logIndex: "0x1" };
  bend(node, "eth_getLogs", (logs) => [...logs, ...logs.map(() => forged)]);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([5]);
});
