import { pad, toEventSelector, toHex } from "viem";
import { expect } from "vitest";
import { type Indexer, test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  miner,
  ScriptedChain,
  transferLog,
} from "../../support/scripted-chain.ts";
import { addCase, cases, fee, netOf, tip } from "./family-cases.ts";

const datasets = ["native_balances", "native_transfers", "token_balances", "logs"];

/** For each of the datasets, what evm.status says that it lacks, without a runner. */
async function caveatsOn(indexer: Indexer, chain_id: number, from_block = 0) {
  const found = [];
  for (const dataset of datasets) {
    await indexer.subscribe("some", { chain_id, dataset, from_block, enabled: false });
    found.push((await indexer.status("some")).problem);
    await indexer.sql`delete from evm.subscriptions`;
  }
  return found;
}

test("a chain says which of its datasets may be wrong or incomplete", async ({ indexer, sql }) => {
  const says = (text) => expect.stringContaining(text);
  const unconfirmed = says("no confirmed rules");
  const hidden = says("logs may be missing");
  const expected = [
    [1, 0, [null, null, null, null]],
    [31337, 0, [null, null, null, null]],
    [56, 0, [null, null, null, null]],
    [777, 0, [unconfirmed, unconfirmed, unconfirmed, null]],
    [59144, 0, [unconfirmed, unconfirmed, null, null]],
    [999, 0, [unconfirmed, unconfirmed, hidden, hidden]],
    [137, 0, [null, says("state sync"), hidden, hidden]],
    [137, 80_084_800, [null, says("state sync"), null, null]],
    [42161, 0, [says("before Nitro"), null, null, null]],
    [42161, 30_000_000, [null, null, null, null]],
  ];
  for (const [chainId, from, caveats] of expected) {
    await sql`insert into evm.chains (chain_id) values (${chainId}) on conflict do nothing`;
    expect(await caveatsOn(indexer, chainId, from), `${chainId} ${from}`).toEqual(caveats);
  }

  await sql`update evm.chains set family = ' Ethereum', log_caveat = null where chain_id = 999`;
  expect(await caveatsOn(indexer, 999)).toEqual([null, null, null, null]);
  await sql`update evm.chains set balance_source = 'state_diffs' where chain_id = 56`;
  expect(await caveatsOn(indexer, 56)).toEqual([says("state diffs lack"), null, null, null]);
  await sql`update evm.chains set family = 'gnosis' where chain_id = 777`;
  expect(await indexer.count("evm.chains where not native_withdrawals")).toBe(1);
  await expect(sql`update evm.chains set family = 'solana'`).rejects.toMatchObject({
    hint: says("op_stack"),
  });
});

test("on Linea, wrapping 5 and sending 5 leaves nothing", async ({ indexer, serve }) => {
  const token = "0xe5d7c2a44ffddf6b295a15c148167daaaf5cf34f";
  const topics = [toEventSelector("Deposit(address,uint256)"), pad(alice)];
  const logs = [
    { address: token, topics, data: toHex(5, { size: 32 }) },
    transferLog(5, { token }),
  ];
  const { range } = await addCase(indexer, serve, { chainId: 59144, sent: [{ logs }] });
  await indexer.subscribe("all", { dataset: "blocks", include: ["token_balances"], ...range });
  await indexer.runUntilIdle();

  expect(
    await indexer.rows("select address, sum(amount) from evm.balance_diffs group by 1 order by 2"),
  ).toEqual([
    { address: alice, sum: 0 },
    { address: bob, sum: 5 },
  ]);
});

test("a fee's recipient changes by era, and a user's row replaces a preset's", async ({
  indexer,
  serve,
  sql,
}) => {
  const chain = new ScriptedChain({ chainId: 534352 });
  for (const _ of [1, 2, 3]) chain.mine({});
  await indexer.addChain(534352, (await serve(chain)).url);
  await sql`insert into evm.fee_recipients values (534352, 'base_fee', ${carol})`;
  await sql`
    insert into evm.fee_recipients values (534352, 'base_fee', ${bob})
    on conflict (chain_id, fee) do update set recipient = excluded.recipient`;
  await sql`
    insert into evm.fee_eras (chain_id, fee, recipient, from_block)
    values (534352, ' Base_Fee', ${carol.toUpperCase()}, 2), (534352, 'base_fee', null, 3)`;
  await indexer.subscribe("all", { dataset: "blocks", include: ["native_balances"] });
  await indexer.runUntilIdle();

  expect(
    await indexer.rows(`
      select block_number, address from evm.balance_diffs where reason = 'base_fee' order by 1`),
  ).toEqual([
    { block_number: 1, address: bob },
    { block_number: 2, address: carol },
  ]);
});

test("diffs of former rules stay and are named, and never add up with new ones", async ({
  indexer,
  serve,
  sql,
}) => {
  const { chain, range } = await addCase(indexer, serve, cases.zksync);
  const node = await serve(chain);
  node.intercept("eth_getBalance", () => toHex(10n ** 18n));
  await sql`update evm.endpoints set url = ${node.url}`;
  await sql`update evm.chains set family = 'unknown'`;
  await indexer.subscribe("mined", { dataset: "native_balances", address: [miner], ...range });
  await indexer.runUntilIdle();
  expect((await indexer.status("mined")).problem).toContain("select evm.apply_preset(324)");

  await sql`select evm.apply_preset(324)`;
  await indexer.runUntilIdle();
  expect(await netOf(indexer, 324)).toEqual({ [miner]: 6 * tip });
  expect((await indexer.status("mined")).problem).toContain("select evm.reindex('mined', 1, 1)");

  await indexer.subscribe("all", { dataset: "blocks", include: ["native_balances"], ...range });
  await indexer.runUntilIdle();
  expect(await netOf(indexer, 324)).toEqual(cases.zksync.net);
  expect(await indexer.status("mined")).toMatchObject({ state: "complete", problem: null });
});

test("a job that was planned under other rules stores nothing", async ({
  indexer,
  chain,
  node,
  sql,
}) => {
  chain.mine({ value: 5n });
  chain.mineEmpty(100);
  await sql`update evm.chains set balance_source = 'state_diffs'`;
  node.intercept("debug_traceBlockByHash", async ({ params }, next) => {
    if (params[1].tracer === "callTracer") return next();
    await sql`update evm.chains set balance_source = 'rules'`;
    return [{ txHash: chain.at(1).geth[0].txHash, result: { pre: {}, post: {} } }];
  });
  await indexer.subscribe("all", { dataset: "blocks", include: ["native_balances"], to_block: 1 });
  await indexer.runUntilIdle();

  expect(await netOf(indexer, chain.chainId)).toEqual({
    [alice]: -fee - 5,
    [bob]: 5,
    [miner]: tip,
  });
});
