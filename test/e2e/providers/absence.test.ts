import { expect } from "vitest";
import { lagBehind } from "../../support/fault-proxy.ts";
import { test } from "../../support/indexer.ts";
import {
  addCases,
  allOnes,
  bend,
  bendReceipts,
  type Case,
  findings,
} from "../../support/odd-nodes.ts";
import { type Json, RpcFailure } from "../../support/rpc-server.ts";
import { bob, transfer } from "../../support/scripted-chain.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

const without =
  (...blocks: number[]) =>
  (logs: Json[]) =>
    logs.filter((log) => !blocks.includes(Number(log.blockNumber)));
const withBloom = (logsBloom: string) => (block: Json) => ({ ...block, logsBloom });

/** What happens after block 100 has been indexed and the runner has stopped. */
const pauses: Record<string, (of: Case) => void> = {
  oldest_of_17({ chain, node }) {
    mineTransfers(chain, ...range(101, 117));
    bend(node, "eth_getLogs", without(101));
  },
  long_catch_up({ chain, node }) {
    mineTransfers(chain, 105, 400, 700);
    bend(node, "eth_getLogs", without(105, 400));
  },
  final_at_once({ chain, node }) {
    chain.finalized = 1e9;
    mineTransfers(chain, 101, 102);
    bend(node, "eth_getLogs", () => []);
  },
  bloom_of_ones({ chain, node }) {
    mineTransfers(chain, 101, 150);
    bend(node, "eth_getBlockByNumber", withBloom(allOnes));
    bend(node, "eth_getLogs", () => []);
  },
  bloom_of_zeros({ chain, node }) {
    mineTransfers(chain, 101, 150);
    bend(node, "eth_getBlockByNumber", withBloom(`0x${"0".repeat(512)}`));
    bend(node, "eth_getLogs", () => []);
  },
  unknown_hash({ chain, node }) {
    mineTransfers(chain, 101);
    node.intercept("eth_getLogs", ({ params: [filter] }) => {
      if (filter.blockHash) throw new RpcFailure(-32000, "unknown block");
      return [];
    });
  },
  part_of_a_block({ chain, node }) {
    chain.mine(transfer(1), transfer(2));
    chain.mineAt(150, transfer(3), transfer(4));
    bend(node, "eth_getLogs", (logs) => logs.filter((log) => Number(log.logIndex) === 0));
  },
  short_receipts_too({ chain, node }) {
    chain.mine(transfer(1), transfer(2));
    bend(node, "eth_getLogs", () => []);
    bend(node, "eth_getBlockReceipts", (receipts) => receipts.slice(0, 1));
  },
  no_block_receipts({ chain, node }) {
    chain.mine(transfer(1), transfer(2));
    node.disable("eth_getBlockReceipts");
    bend(node, "eth_getLogs", (logs) => logs.slice(1));
  },
  lagging_backend({ chain, node }) {
    mineTransfers(chain, ...range(101, 140));
    node.intercept("eth_getLogs", (call) => lagBehind(chain, 20).answer(call));
  },
};

test.for([false, true])(
  "no followed block is covered on the word of eth_getLogs, with trust_bloom = %s",
  async (trust_bloom, { indexer, serve }) => {
    const cases = await addCases(indexer, serve, Object.keys(pauses), () => ({ trust_bloom }));
    for (const { name, chain } of cases) {
      mineTransfers(chain, 100);
      await indexer.subscribe(name, {
        ...tokenTransfers,
        chain_id: chain.chainId,
        from_block: 100,
      });
    }
    await indexer.runUntilIdle();
    for (const one of cases) pauses[one.name](one);
    await indexer.runUntilIdle();

    for (const { name, chain } of cases) {
      const values = chain.logs().map(({ data }) => Number(data));
      expect.soft(await storedValues(indexer, name), name).toEqual(values);
    }
  },
);

test("an endpoint that takes no batch cannot hide a backend that lags", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, 181, 182, 183);
  chain.mineEmpty(17);
  await sql`update evm.endpoints set max_batch_size = 1`;
  node.intercept("eth_getLogs", (call) => lagBehind(chain, 20).answer(call));
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([181, 182, 183]);
});

test("a block without logs passes under a bloom of all ones", async ({ chain, node, indexer }) => {
  chain.mine({ to: bob, value: 1n });
  bend(node, "eth_getBlockByNumber", withBloom(allOnes));
  bendReceipts(node, withBloom(allOnes));
  await indexer.subscribe("whole", { dataset: "blocks", include: ["minimal"] });
  await indexer.runUntilIdle();
  expect(await indexer.count("evm.receipts")).toBe(1);
  expect(await findings(indexer)).toEqual([]);
});

test("a reindex removes nothing on one answer, and does remove what is wrong", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, 10, 20);
  chain.mineBlock({ withdrawals: [{ address: bob, gwei: 1n }] });
  chain.mineEmpty(200);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("paid", { dataset: "withdrawals", from_block: 21, to_block: 21 });
  await indexer.runUntilIdle();
  await sql`
    insert into evm.logs
    select (jsonb_populate_record(log, '{"log_index": 9}')).* from evm.logs as log
    where block_number = 20`;

  bend(node, "eth_getLogs", () => []);
  const once = bend(node, "eth_getBlockByNumber", (block) => {
    if (block.withdrawals.length > 0) once();
    return { ...block, withdrawals: [] };
  });
  await sql`select evm.reindex('coin', 10, 10), evm.reindex('coin', 20, 20), evm.reindex('paid', 21, 21)`;
  await indexer.runUntilIdle();

  expect(await indexer.count("evm.withdrawals")).toBe(1);
  expect(await indexer.count("evm.logs")).toBe(2);
  await expectTransfersOf(chain, indexer);
});
