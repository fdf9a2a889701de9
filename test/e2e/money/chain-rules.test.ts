import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { type Indexer, test } from "../../support/indexer.ts";
import type { Json, RpcServer } from "../../support/rpc-server.ts";
import {
  alice,
  baseFee,
  bob,
  carol,
  miner,
  priorityFee,
  ScriptedChain,
} from "../../support/scripted-chain.ts";

const gas = 21_000;
const allDiffs = { dataset: "blocks", include: ["native_balances"] };

async function diffs(indexer: Indexer, block = 1) {
  const rows = await indexer.rows(
    `select address, reason, amount from evm.balance_diffs where block_number = ${block} order by diff_index`,
  );
  return rows.map(Object.values);
}

/** Adds a chain's own fields to every header, transaction and receipt. */
function addFields(
  node: RpcServer,
  fields: (block: number) => { header?: Json; transaction?: Json; receipt?: Json },
) {
  node.intercept("*", async ({ method }, next) => {
    const result = await next();
    if (method === "eth_getBlockReceipts") {
      return result.map((receipt: Json) => ({
        ...receipt,
        ...fields(Number(receipt.blockNumber)).receipt,
      }));
    }
    if (!method.startsWith("eth_getBlockBy") || !result) return result;
    const { header, transaction } = fields(Number(result.number));
    const transactions = result.transactions.map((found: Json) =>
      found.hash ? { ...found, ...transaction } : found,
    );
    return { ...result, ...header, transactions };
  });
}

test("presets fill only what is left NULL", async ({ indexer, sql }) => {
  await sql`insert into evm.chains (chain_id, name, wrappers) values (1, 'mine', '{}'), (25, null, null), (777, null, null)`;

  expect(
    await indexer.rows(`
      select name, wrappers, trust_bloom, receipts_optional, byzantium_block,
             (select count(*) from evm.block_rewards as reward where reward.chain_id = chains.chain_id) as eras
      from evm.chains order by chain_id`),
  ).toEqual([
    {
      name: "mine",
      wrappers: [],
      trust_bloom: true,
      receipts_optional: false,
      byzantium_block: 4_370_000,
      eras: 4,
    },
    {
      name: "cronos",
      wrappers: [],
      trust_bloom: false,
      receipts_optional: true,
      byzantium_block: 0,
      eras: 0,
    },
    {
      name: "chain-777",
      wrappers: [],
      trust_bloom: false,
      receipts_optional: false,
      byzantium_block: 0,
      eras: 0,
    },
  ]);
  await expect(sql`update evm.chains set wrappers = '{0x12}'`).rejects.toThrow("invalid address");
});

test("rules that a user adds are applied", async ({ indexer, node: _, chain }) => {
  const chain_id = chain.chainId;
  await indexer.insert("evm.block_rewards", { chain_id, from_block: 0, reward: 64 });
  await indexer.insert("evm.fee_recipients", {
    chain_id,
    fee: "base_fee",
    recipient: carol.toUpperCase(),
  });
  await indexer.insert("evm.irregular_transfers", {
    chain_id,
    block_number: 1,
    transfer_index: 0,
    to_address: bob,
    value: 3,
  });
  chain.mine({ from: alice, to: bob });
  await indexer.subscribe("all", allDiffs);
  await indexer.runUntilIdle();

  expect(await diffs(indexer, 0)).toEqual([]);
  expect(await diffs(indexer)).toEqual([
    [bob, "irregular", 3],
    [alice, "gas_fee", -gas * Number(baseFee + priorityFee)],
    [miner, "priority_fee", gas * Number(priorityFee)],
    [carol, "base_fee", gas * Number(baseFee)],
    [miner, "block_reward", 64],
  ]);
});

test("the OP Stack's operator fee follows its fork, and a failed deposit mints", async ({
  indexer,
  serve,
}) => {
  const chain = new ScriptedChain({ chainId: 8453 });
  const node = await serve(chain);
  const operator = { operatorFeeScalar: quantity(1500), operatorFeeConstant: quantity(5) };
  const jovian = {
    ...operator,
    daFootprintGasScalar: "0x190",
    blobGasUsed: "0x9c40",
    blobGasPrice: "0x1",
  };
  const deposit = {
    transaction: { type: "0x7e", mint: "0x64" },
    receipt: { type: "0x7e", effectiveGasPrice: "0x0" },
  };
  addFields(node, (block) => [{}, { receipt: operator }, { receipt: jovian }, deposit][block]);
  chain.mine({});
  chain.mine({});
  chain.mine({ value: 9n, reverts: true });
  await indexer.addChain(8453, node.url);
  await indexer.subscribe("all", allDiffs);
  await indexer.runUntilIdle();

  for (const [block, fee] of [
    [1, 31 + 5],
    [2, gas * 1500 * 100 + 5],
  ]) {
    expect(
      (await diffs(indexer, block)).filter(([, reason]) => /operator|blob/.test(reason)),
    ).toEqual([
      [alice, "operator_fee", -fee],
      ["0x420000000000000000000000000000000000001b", "operator_fee", fee],
    ]);
  }
  expect(await diffs(indexer, 3)).toEqual([[alice, "mint", 100]]);
});

test("from Amsterdam on, a self-destruct burns nothing", async ({ indexer, node, chain }) => {
  addFields(node, (block) => ({
    header: block > 1 ? { blockAccessListHash: chain.hashOf(0) } : {},
  }));
  const burner = {
    type: "CREATE",
    to: bob,
    value: 5n,
    calls: [{ type: "SELFDESTRUCT", to: bob, value: 5n }],
  };
  chain.mine(burner as Json);
  chain.mine(burner as Json);
  await indexer.subscribe("all", allDiffs);
  await indexer.runUntilIdle();

  expect(
    await indexer.rows("select block_number, amount from evm.balance_diffs where reason = 'burn'"),
  ).toEqual([{ block_number: 1, amount: -5 }]);
});

test("before Byzantium, an untraced transfer counts only if gas was left", async ({
  indexer,
  node,
  chain,
  sql,
}) => {
  await sql`update evm.chains set byzantium_block = 10`;
  addFields(node, (block) => ({
    receipt: { status: undefined, root: chain.hashOf(0) },
    transaction: block === 2 ? { gas: quantity(gas) } : {},
  }));
  chain.mine({ value: 1n });
  chain.mine({ value: 2n });
  await indexer.subscribe("top", { dataset: "native_transfers", internal: false });
  await indexer.runUntilIdle();

  expect(await indexer.rows("select value from evm.native_transfers")).toEqual([{ value: 1 }]);
  expect((await indexer.status("top")).problem).toContain("internal = true");
});
