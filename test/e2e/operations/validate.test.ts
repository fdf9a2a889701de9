import { setTimeout } from "node:timers/promises";
import { expect } from "vitest";
import { type Indexer, test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  type ScriptedChain,
  token,
  transfer,
  transferAbi,
  transferLog,
} from "../../support/scripted-chain.ts";
import { differences, snapshot } from "../../support/snapshot.ts";
import { range, tokenTransfers } from "../../support/transfers.ts";

/** A transfer, a log that does not fit, and nested calls that move value and create a contract. */
function mineBusyBlock(chain: ScriptedChain) {
  const calls = [
    { to: carol, value: 2n },
    { type: "CREATE" as const, to: token, output: "0x60" as const },
  ];
  const logs = [{ ...transferLog(1), data: "0x01" as const }];
  return chain.mine(transfer(chain.head + 1), { from: alice, to: bob, value: 5n, calls, logs });
}

async function findings(indexer: Indexer, chain: ScriptedChain) {
  const rows = await indexer.rows(`
    select distinct concat_ws(' ', block_number, kind, table_name) as finding
    from evm.validate(${chain.chainId})
  `);
  return rows.map(({ finding }) => finding);
}

const derived = ["token_transfers", "native_transfers", "contracts", "token_balances"];
const whole = { dataset: "blocks", include: ["minimal", "traces", "uncles", ...derived] };

/** What is done to a block, and what must be found in it. */
const damages = [
  ["update evm.blocks set parent_hash = hash where", "parent_link evm.blocks"],
  ["delete from evm.blocks where", "missing_header evm.blocks"],
  ["update evm.transactions set block_hash = tx_hash where", "block_hash"],
  ["update evm.receipts set block_time = block_time + '1 s' where", "block_time"],
  ["update evm.blocks set block_time = block_time - interval '1 hour' where", "block_time"],
  ["delete from evm.transactions where tx_index = 1 and", "count evm.transactions"],
  ["delete from evm.receipts where tx_index = 1 and", "count evm.receipts"],
  ["delete from evm.logs where", "count evm.logs"],
  ["update evm.receipts set tx_hash = '\\x01' where", "tx_hash evm.receipts"],
  ["delete from evm.traces where trace_address = '{0}' and", "trace_tree evm.traces"],
  ["delete from evm.traces where tx_index = 0 and", "missing_include evm.traces"],
  ["delete from evm_decoded.coin_transfer where", "decoded evm_decoded.coin_transfer"],
  ["update evm_decoded.coin_transfer set value = 0 where", "decoded evm_decoded.coin_transfer"],
  ["update evm_decoded.coin_transfer set log_index = 9 where", "decoded evm_decoded.coin_transfer"],
  ["update evm.logs set address = '\\x01' where", "decoded evm_decoded.coin_transfer"],
  ["delete from evm.decode_failures where", "decoded evm.decode_failures"],
  ["update evm.token_transfers set value = 0 where", "derived evm.token_transfers"],
  ["delete from evm.native_transfers where value = 2 and", "derived evm.native_transfers"],
  ["update evm.contracts set trace_index = 99 where", "derived evm.contracts"],
  [
    "update evm.balance_diffs set amount = 0 where token <> evm.native() and",
    "derived evm.balance_diffs",
  ],
  ["delete from evm.balance_diffs where reason = 'gas_fee' and", "derived evm.balance_diffs"],
];

test("each kind of damage is found, and evm.reindex repairs that alone", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  node.intercept("eth_getBalance", () => "0x0");
  node.intercept("eth_call", () => "0x");
  const last = damages.length + 2;
  while (chain.head < last) mineBusyBlock(chain);
  chain.mineEmpty(100);
  const include = [...whole.include, "native_balances"];
  await indexer.subscribe("whole", { ...whole, include, to_block: last });
  await indexer.subscribe("coin", { ...tokenTransfers, include: ["receipts"], to_block: last });
  await indexer.runUntilIdle();
  expect(await findings(indexer, chain)).toEqual([]);
  const sound = await snapshot(sql);
  const versions = () =>
    indexer.rows(`
      ${["evm.logs", "evm.traces", "evm.balance_diffs", "evm_decoded.coin_transfer"]
        .map((table) => `select xmin::text from ${table} where block_number in (1, ${last})`)
        .join(" union all ")} order by 1
    `);
  const before = await versions();

  for (const [index, [statement]] of damages.entries()) {
    await sql.unsafe(`${statement} block_number = ${index + 2}`);
  }
  const found = await findings(indexer, chain);
  const expected = damages.map(([, finding], index) => `${index + 2} ${finding}`);
  expect(found).toEqual(expect.arrayContaining(expected));
  expect(found).toContain("8 missing_include evm.receipts");
  expect(found.filter((finding) => [1, last].includes(Number.parseInt(finding, 10)))).toEqual([]);

  await sql`select evm.reindex(name, 0, ${last}) from evm.subscriptions`;
  await indexer.runUntilIdle();
  expect(differences(await snapshot(sql), sound)).toEqual([]);
  expect(await findings(indexer, chain)).toEqual([]);
  expect(await versions()).toEqual(before);
});

test("a gap that nobody works on, and time that runs backwards, are found", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  chain.mineEmpty(10);
  await indexer.subscribe("headers", { dataset: "blocks" });
  await indexer.runUntilIdle();
  await sql`select evm.reindex('headers', 3, 4)`;
  await sql`update evm.blocks set block_time = '2001-01-01' where block_number = 7`;
  await sql`delete from evm.blocks where block_number = 10`;

  expect((await findings(indexer, chain)).sort()).toEqual([
    "10 missing_header evm.blocks",
    "3 gap",
    "7 time_order",
  ]);
  const count = `select count(*)::integer from evm.validate(${chain.chainId}, 7, 7)`;
  expect([...(await sql.begin("read only", (tx) => tx.unsafe(count)))]).toEqual([{ count: 1 }]);
  await expect(sql`select evm.validate(5)`).rejects.toThrow("chain 5 is not in evm.chains");
});

test("nothing is found while a runner follows reorgs, edits and watchlists", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  node.intercept("eth_call", () => "0x");
  for (const _ of range(1, 20)) mineBusyBlock(chain);
  const watch = (address: string) =>
    indexer.insert("evm.watchlist_addresses", { watchlist: "w", address });
  await watch(carol);
  await indexer.subscribe("whole", { ...whole, from_block: 12 });
  await indexer.subscribe("coin", { abi: transferAbi, watchlist: "w" });
  await indexer.subscribe("inner", { dataset: "traces", to_address: [carol], include: ["blocks"] });
  await indexer.subscribe("top", { dataset: "native_transfers", internal: false });
  await indexer.start().waitFor(/indexed/);

  const changes = [
    () => watch(token),
    () => chain.reorg(chain.head - 2),
    () => sql`update evm.subscriptions set arguments = '{"value": {"gt": 9}}' where name = 'coin'`,
    () => sql`update evm.subscriptions set include = '{traces}' where name = 'coin'`,
    () => sql`delete from evm.subscriptions where name = 'whole'`,
  ];
  for (const change of changes) {
    await change();
    mineBusyBlock(chain);
    do {
      expect(await findings(indexer, chain)).toEqual([]);
      await setTimeout(20);
    } while ((await indexer.status("coin")).indexed_through !== chain.head);
  }
});
