import { expect } from "vitest";
import { type Indexer, test } from "../../support/indexer.ts";
import { addCases, bend, type Case } from "../../support/odd-nodes.ts";
import type { Json } from "../../support/rpc-server.ts";
import { otherToken, transfer } from "../../support/scripted-chain.ts";
import {
  dataCalls,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

const keep = (isKept: (block: number, log: Json) => boolean) => (logs: Json[]) =>
  logs.filter((log) => isKept(Number(log.blockNumber), log));

const unreliable = (indexer: Indexer) =>
  indexer.rows(`
    select chain_id, health, last_error from evm.endpoint_status
    where omitted_logs_at is not null order by 1`);

const omissions: Record<string, (of: Case) => void> = {
  /** The event is rare, so only other contracts' logs can show it. */
  pruned({ chain, node }) {
    for (const block of range(1, 300)) {
      chain.mine(transfer(block, block === 35 ? {} : { token: otherToken }));
    }
    bend(
      node,
      "eth_getLogs",
      keep((block) => block > 250),
    );
  },
  pruned_without_receipts(one) {
    omissions.pruned(one);
    one.node.disable("eth_getBlockReceipts");
  },
  part_of_each_block({ chain, node }) {
    for (const block of range(1, 300)) chain.mine(transfer(block), transfer(1000 + block));
    bend(
      node,
      "eth_getLogs",
      keep((_, log) => Number(log.logIndex) === 0),
    );
  },
  /** A single log is lost too early to be noticed. It comes back once the gap has been. */
  later_gap({ chain, node }) {
    mineTransfers(chain, ...range(1, 300));
    bend(
      node,
      "eth_getLogs",
      keep((block) => block !== 7 && (block < 230 || block > 280)),
    );
  },
};

test.for(["alone", "beside an honest one"])(
  "an endpoint that leaves logs out of history is named, and read again, %s",
  async (company, { indexer, serve }) => {
    const cases = await addCases(indexer, serve, Object.keys(omissions));
    for (const one of cases) {
      const { name, chain } = one;
      const chain_id = chain.chainId;
      omissions[name](one);
      chain.mineEmpty(200);
      if (company !== "alone") {
        await indexer.addEndpoint((await serve(chain)).url, { chain_id, name: "b", priority: -1 });
      }
      await indexer.subscribe(name, { ...tokenTransfers, chain_id, from_block: 1, to_block: 300 });
    }
    await indexer.runUntilIdle();

    for (const { name, chain } of cases) {
      const values = chain
        .logs({ address: tokenTransfers.address })
        .map(({ data }) => Number(data));
      expect.soft(await storedValues(indexer, name), name).toEqual(values);
    }
    expect(await unreliable(indexer)).toEqual(
      cases.map(({ chain }) => ({
        chain_id: chain.chainId,
        health: "unreliable",
        last_error: expect.any(String),
      })),
    );
  },
);

test("what it gave to an earlier run is read again too, also for those who replayed it", async ({
  chain,
  node,
  indexer,
}) => {
  chain.logTimestamps = true;
  for (const block of range(1, 100)) chain.mine(transfer(block), transfer(block));
  chain.mineEmpty(200);
  const lose = bend(
    node,
    "eth_getLogs",
    keep((block, log) => block !== 2 || log.logIndex === "0x0"),
  );
  for (const name of ["first", "replayed"]) {
    await indexer.subscribe(name, { ...tokenTransfers, from_block: 1, to_block: 50 });
    await indexer.runUntilIdle();
  }
  expect(await storedValues(indexer, "replayed")).toHaveLength(99);

  lose();
  bend(
    node,
    "eth_getLogs",
    keep((block) => block <= 50),
  );
  await indexer.subscribe("later", { ...tokenTransfers, from_block: 51, to_block: 100 });
  await indexer.runUntilIdle();
  for (const name of ["first", "replayed", "later"]) {
    expect(await storedValues(indexer, name), name).toHaveLength(100);
  }
});

test("a history too long to prove waits for another endpoint, or for evm.retry", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.logTimestamps = true;
  mineTransfers(chain, ...range(1, 300));
  chain.mineEmpty(1_000_000);
  const mend = bend(node, "eth_getLogs", () => []);
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 900_000 });
  const runner = indexer.start();
  await runner.waitFor(/too many blocks are missing/);
  expect(await indexer.status("coin")).toMatchObject({ indexed_through: null });
  expect(await unreliable(indexer)).toMatchObject([
    { last_error: expect.stringMatching(/left logs of block \d+ out/) },
  ]);
  expect(dataCalls(node).length).toBeLessThan(1000);

  mend();
  await sql`select evm.retry('coin')`;
  await indexer.reaches("coin", 900_000);
  expect(await storedValues(indexer)).toEqual(range(1, 300));
  expect(await unreliable(indexer)).toEqual([]);
});

test("repeated logs, and another's system logs, discredit nobody", async ({
  chain,
  node,
  indexer,
  serve,
}) => {
  mineTransfers(chain, ...range(1, 300));
  chain.mineEmpty(200);
  const other = await serve(chain);
  bend(other, "eth_getLogs", (logs) => [
    ...logs,
    ...logs,
    ...logs.map((log) => ({ ...log, logIndex: "0x9", transactionHash: log.blockHash })),
  ]);
  bend(node, "eth_getBlockReceipts", (receipts) => [...receipts, ...receipts]);
  await indexer.addEndpoint(other.url, { priority: -1 });
  await indexer.subscribe("coin", { ...tokenTransfers, to_block: 300 });
  await indexer.runUntilIdle();

  expect(await storedValues(indexer)).toEqual(range(1, 300));
  expect(other.callsTo("eth_getLogs")).not.toEqual([]);
  expect(await unreliable(indexer)).toEqual([]);
});
