import { zeroAddress } from "viem";
import { expect } from "vitest";
import { expectMirrored, Mirror } from "../../support/feeds.ts";
import { test } from "../../support/indexer.ts";
import { type Json, RpcFailure } from "../../support/rpc-server.ts";
import { alice, type BuiltBlock, bob, carol, ScriptedChain } from "../../support/scripted-chain.ts";
import { addChain, call, cases, deletions, findings, three, transfersIn } from "./odd-frames.ts";

test("each chain's frames give the transfers that happened, and balances agree", async ({
  indexer,
  serve,
  sql,
}) => {
  const blocks: Json = {};
  for (const [name, odd] of Object.entries(cases)) {
    blocks[name] = (await addChain(indexer, serve, odd)).block;
    await indexer.subscribe(name, { ...blocks[name], dataset: "native_transfers" });
  }
  await indexer.runUntilIdle();
  const transfers = async () => {
    const found: Json = {};
    for (const name in cases) found[name] = await transfersIn(indexer, `evm_decoded.${name}`);
    return found;
  };
  const expected = Object.fromEntries(Object.entries(cases).map(([n, odd]) => [n, odd.transfers]));
  expect(await transfers()).toEqual(expected);

  for (const name in cases) {
    const include = ["minimal", "extra", "native_balances"];
    await indexer.subscribe(`${name}_all`, { ...blocks[name], dataset: "blocks", include });
  }
  await indexer.runUntilIdle();
  expect(await transfers()).toEqual(expected);
  expect(await findings(indexer)).toEqual([]);
  const moves = `select chain_id, tx_hash, from_address, to_address, value from evm.native_transfers`;
  const credits = `select chain_id, tx_hash, counterparty, address, amount from evm.balance_diffs
    where reason = 'transfer' and amount > 0`;
  expect(
    await sql.unsafe(`(${moves} except all ${credits}) union all (${credits} except all ${moves})`),
  ).toEqual([]);
});

test("on zkSync, top-level transfers are the same rows with traces and without", async ({
  indexer,
  serve,
}) => {
  const { block } = await addChain(indexer, serve, cases.zksync);
  await indexer.subscribe("top", { ...block, dataset: "native_transfers", internal: false });
  await indexer.runUntilIdle();
  await indexer.subscribe("every", { ...block, dataset: "native_transfers" });
  await indexer.runUntilIdle();

  expect(await transfersIn(indexer, "evm.native_transfers")).toEqual(cases.zksync.transfers);
  expect(await indexer.count("evm_decoded.top")).toBe(2);
});

test("value that no transfer would show blocks the transfers, and not the traces", async ({
  indexer,
  serve,
}) => {
  const odd: [string, (root: Json) => void][] = [
    ['the unknown type "teleport"', (root) => Object.assign(root.calls[0], { type: "TELEPORT" })],
    [
      "not both of its parties",
      (root) => Object.assign(root.calls[0], { type: "CREATE", to: null }),
    ],
    ["where its value went", (root) => Object.assign(root, call(zeroAddress, zeroAddress, 0))],
  ];
  for (const [index, [, change]] of odd.entries()) {
    const bend = ({ geth }: BuiltBlock) => change(geth[0].result);
    const { block } = await addChain(indexer, serve, { sent: three, bend });
    await indexer.subscribe(`moves_${index}`, { ...block, dataset: "native_transfers" });
    await indexer.subscribe(`frames_${index}`, { ...block, dataset: "traces" });
  }
  await indexer.runUntilIdle({ code: 1 });

  for (const [index, [problem]] of odd.entries()) {
    expect(await indexer.status(`moves_${index}`)).toMatchObject({
      state: "blocked",
      problem: expect.stringContaining(problem),
    });
    expect(await indexer.count(`evm_decoded.frames_${index}`)).toBe(6);
  }
});

test("receipts are read only where a stored row depends on them", async ({ indexer, serve }) => {
  const asked = [];
  for (const chainId of [777, 11155111]) {
    const chain = new ScriptedChain({ chainId });
    for (const to of [bob, carol, bob]) chain.mine({ to, value: 1n });
    chain.mine({ to: carol });
    chain.mineEmpty(100);
    const node = await serve(chain);
    await indexer.addChain(chainId, node.url);
    for (const dataset of ["native_transfers", "traces"]) {
      const filter = { dataset, to_address: [carol], to_block: 4 };
      await indexer.subscribe(`${dataset}_${chainId}`, { chain_id: chainId, ...filter });
    }
    asked.push(() => node.callsTo("eth_getBlockReceipts").map(({ params }) => params[0]));
  }
  const announced = await indexer.rows(`
    select name, calls, bound from evm.subscriptions, evm.explain(name)
    where dataset = 'native_transfers' and phase = 'history' and method ~ 'Receipt'`);
  await indexer.runUntilIdle();
  expect(asked.map((blocks) => [...new Set(blocks())])).toEqual([["0x2"], []]);
  expect(announced).toEqual([{ name: "native_transfers_777", calls: 5, bound: "at most" }]);
});

test("a stored block changes its dialect once its tracer has failed for good", async ({
  indexer,
  chain,
  node,
}) => {
  chain.mine(...three);
  chain.mineEmpty(100);
  const block = { dataset: "traces", from_block: 1, to_block: 1 };
  await indexer.subscribe("some", { ...block, to_address: [carol] });
  await indexer.insert("evm.feeds", { name: "evicted", subscriptions: ["some"] });
  await indexer.runUntilIdle();
  node.intercept("trace_block", () => {
    throw new RpcFailure(-32000, "response is too big");
  });
  await indexer.subscribe("every", block);
  await indexer.runUntilIdle();

  await expectMirrored(indexer, "evicted", new Mirror());
  expect(await indexer.count("evm_decoded.every")).toBe(6);
  expect(await indexer.count("evm_decoded.some")).toBe(3);
  expect(
    await indexer.rows("select dialect from evm_private.trace_dialects where blocks @> 1::bigint"),
  ).toEqual([{ dialect: "geth" }]);
});

test("an outage of the tracer does not change the dialect of stored blocks", async ({
  indexer,
  chain,
  node,
}) => {
  while (chain.head < 4) chain.mine(...three);
  chain.mineEmpty(100);
  const blocks = { dataset: "traces", from_block: 1, to_block: 4 };
  await indexer.subscribe("some", { ...blocks, to_address: [carol] });
  await indexer.runUntilIdle();
  let failures = 0;
  node.intercept("trace_block", (_, next) => {
    if (failures++ < 24) throw new RpcFailure(-32603, "internal error");
    return next();
  });
  await indexer.subscribe("every", blocks);
  await indexer.runUntilIdle();

  expect(await indexer.count("evm_decoded.every")).toBe(24);
  expect(node.calls.filter(({ method }) => method.startsWith("debug_"))).toEqual([]);
});

test("an account is deleted only if it really was", async ({ indexer, serve }) => {
  for (const [name, odd] of Object.entries(deletions)) {
    const chain = { ...odd.chain, balance_source: "state_diffs" };
    const { block } = await addChain(indexer, serve, { ...odd, chain });
    await indexer.subscribe(name, { ...block, dataset: "state_diffs", address: [bob] });
    await indexer.subscribe(`${name}_coin`, {
      ...block,
      dataset: "native_balances",
      address: [bob],
    });
  }
  const other = await addChain(indexer, serve, deletions.reverted_within);
  await indexer.subscribe("other", { ...other.block, dataset: "state_diffs", address: [alice] });
  await indexer.runUntilIdle();

  for (const [name, { left, debit }] of Object.entries(deletions)) {
    expect(
      await indexer.rows(`
        select array(select field from evm_decoded.${name} order by 1) as left,
               (select coalesce(-sum(amount), 0) from evm_decoded.${name}_coin) as debit`),
      name,
    ).toEqual([{ left, debit }]);
  }
  expect(other.node.callsTo("eth_getBlockReceipts")).toEqual([]);
  expect(await findings(indexer)).toEqual([]);
});
