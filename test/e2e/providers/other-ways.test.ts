import { zeroHash } from "viem";
import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { test } from "../../support/indexer.ts";
import {
  addCases,
  bend,
  bendReceipts,
  type Case,
  differencesFromHonest,
  findings,
} from "../../support/odd-nodes.ts";
import { type Json, RpcFailure } from "../../support/rpc-server.ts";
import { bob, digest, token, transfer, transferLog } from "../../support/scripted-chain.ts";
import { storedValues, tokenTransfers } from "../../support/transfers.ts";

const minimal = { dataset: "blocks", include: ["minimal"] };

function fail(): never {
  throw new RpcFailure(-32000, "bad sector");
}

test("system logs that only eth_getLogs gives are kept, whoever else is subscribed", async ({
  indexer,
  serve,
}) => {
  const hashes = {
    zero: () => zeroHash,
    own_block: (log: Json) => log.blockHash,
    made_up: () => digest(""),
  };
  const names = Object.keys(hashes).flatMap((hash) => [`${hash}_beside`, `${hash}_after`]);
  const cases = await addCases(indexer, serve, names);
  for (const { name, chain, node } of cases) {
    chain.mine(transfer(5));
    chain.mineAt(30, transfer(5));
    const hashOf = hashes[name.replace(/_[a-z]+$/, "")];
    bend(node, "eth_getLogs", (logs) =>
      logs.flatMap((log: Json) => [
        log,
        { ...log, data: transferLog(7).data, logIndex: "0x1", transactionHash: hashOf(log) },
      ]),
    );
    await indexer.subscribe(`${name}_whole`, { ...minimal, chain_id: chain.chainId });
  }
  for (const when of ["beside", "after"]) {
    for (const { name, chain } of cases.filter(({ name }) => name.endsWith(when))) {
      await indexer.subscribe(name, { ...tokenTransfers, chain_id: chain.chainId });
    }
    await indexer.runUntilIdle();
  }

  for (const name of names)
    expect.soft(await storedValues(indexer, name), name).toEqual([5, 7, 5, 7]);
  expect(await findings(indexer)).toEqual([]);
});

const isBlock2 = (name: Json) => name === "0x2" || name?.endsWith?.("000000000002");
const failAt2 = ({ node }: Case, method: string, when = (_: Json[]) => true) =>
  node.intercept(method, ({ params }, next) =>
    isBlock2(params[0]) && when(params) ? fail() : next(),
  );

const faults: Record<string, (of: Case) => void> = {
  logs_fail: ({ node }) =>
    node.intercept("eth_getLogs", ({ params: [filter] }, next) =>
      isBlock2(filter.blockHash) || (filter.fromBlock <= 2 && 2 <= filter.toBlock)
        ? fail()
        : next(),
    ),
  logs_need_an_address: ({ node }) =>
    node.intercept("eth_getLogs", ({ params: [filter] }, next) => {
      if (filter.address) return next();
      throw new RpcFailure(-32701, "Please specify an address in your request");
    }),
  receipts_fail: (one) => failAt2(one, "eth_getBlockReceipts"),
  receipts_null: ({ node }) =>
    bend(node, "eth_getBlockReceipts", (all, [at]) => (isBlock2(at) ? null : all)),
  receipt_omitted: ({ node }) => bend(node, "eth_getBlockReceipts", (all) => all.slice(0, 1)),
  receipt_omitted_where_optional: (one) => faults.receipt_omitted(one),
  receipts_without_logs_where_trusted: ({ node }) =>
    bendReceipts(node, (receipt) => ({ ...receipt, logs: [] })),
  log_omitted_where_trusted: ({ node }) =>
    bendReceipts(node, (receipt) => ({
      ...receipt,
      logs: receipt.logs.filter((log: Json) => log.logIndex !== "0x1"),
    })),
  block_by_number_fails: (one) => failAt2(one, "eth_getBlockByNumber"),
  body_fails(one) {
    for (const by of ["Number", "Hash"])
      failAt2(one, `eth_getBlockBy${by}`, ([, isFull]) => isFull);
  },
};

test("where a method fails for one block, the other ways to its data are tried", async ({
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
    chain.mineAt(2, transfer(5), { to: token, logs: [transferLog(7), transferLog(9)] });
    chain.mineEmpty(100);
    faults[name](one);
    const columns = name === "logs_fail" ? tokenTransfers : minimal;
    await indexer.subscribe(name, {
      ...columns,
      chain_id: chain.chainId,
      from_block: 1,
      to_block: 3,
    });
  }
  await indexer.runUntilIdle();

  expect(await indexer.count("evm.logs")).toBe(3 * cases.length);
  expect(await differencesFromHonest(indexer, cases, serve, await newDatabase())).toEqual([]);
});

test("timestamps in finer units, and a first block without a parent, are read", async ({
  indexer,
  serve,
}) => {
  const units = { milli: 1_000n, micro: 1_000_000n, nano: 1_000_000_000n };
  const cases = await addCases(indexer, serve, Object.keys(units));
  for (const { name, chain, node } of cases) {
    const finer = (time: string) => quantity(BigInt(time) * units[name] + units[name] / 4n);
    chain.mineAt(1, transfer(1));
    chain.mineAt(40, transfer(2), { to: bob });
    bend(node, "eth_getLogs", (logs) =>
      logs.map((log) => ({ ...log, blockTimestamp: finer(log.blockTimestamp) })),
    );
    bend(node, "eth_getBlockByNumber", (block) => ({
      ...block,
      timestamp: finer(block.timestamp),
      ...(block.number === "0x1" && { parentHash: "0x", extraData: "0x0", mixHash: "0x0" }),
    }));
    const columns = {
      chain_id: chain.chainId,
      from_block: null,
      from_time: new Date(1000 * chain.timeOf(1)),
    };
    await indexer.subscribe(name, { ...tokenTransfers, ...columns });
    await indexer.subscribe(`${name}_blocks`, { dataset: "blocks", chain_id: chain.chainId });
  }
  await indexer.runUntilIdle();

  for (const { name, chain } of cases) {
    const rows = await indexer.rows(
      `select extract(epoch from block_time) as time from evm_decoded.${name}_transfer order by 1`,
    );
    expect(rows, name).toEqual([1, 40].map((block) => ({ time: chain.timeOf(block) + 0.25 })));
  }
  expect(await findings(indexer)).toEqual([]);
});
