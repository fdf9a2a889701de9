import { pad, toEventSelector, toHex } from "viem";
import { expect } from "vitest";
import { currentProgram } from "../../releases/program.ts";
import { temporaryFolder } from "../../support/cli.ts";
import { createIndexer, type Indexer, test } from "../../support/indexer.ts";
import { alice, bob, scriptedChainId as chainId, miner } from "../../support/scripted-chain.ts";
import { fee, netOf, tip } from "./family-cases.ts";

const diffs = { dataset: "blocks", include: ["native_balances"] };
const vault = "0x5300000000000000000000000000000000000005";
const weth = "0x4200000000000000000000000000000000000006";
const topics = [toEventSelector("Deposit(address,uint256)"), pad(alice)];
const wrapping = { logs: [{ address: weth, topics, data: toHex(5, { size: 32 }) }] };
const doubted = (indexer: Indexer) => indexer.count("evm.status where problem ~ 'former rules'");
const cli = (indexer: Indexer, ...args: string[]) =>
  currentProgram(indexer.databaseUrl).run(...args);

test("a chain that is deleted and added under other rules doubles no diff", async ({
  indexer,
  chain,
  node,
  sql,
}) => {
  chain.mine({});
  chain.mineEmpty(100);
  const range = { to_block: 1 };
  async function addAgain(family: string) {
    await sql`delete from evm.subscriptions`;
    await sql`delete from evm.chains`;
    await indexer.addChain(chainId, node.url, { family });
  }
  await sql`update evm.chains set finality_depth = 0`;
  await indexer.subscribe("all", { ...diffs, ...range });
  await indexer.runUntilIdle();

  await addAgain("unknown");
  expect(await indexer.count("evm_private.former_rules where not isempty(blocks)")).toBe(0);
  await addAgain("scroll");
  await indexer.subscribe("all", { ...diffs, ...range });
  await indexer.runUntilIdle();
  expect(await netOf(indexer, chainId)).toEqual({ [alice]: -fee, [vault]: fee });
});

test("a new family replaces the vaults of the old one, and brings its wrapper", async ({
  indexer,
  chain,
  node: _,
  sql,
}) => {
  chain.mine(wrapping);
  chain.mineEmpty(100);
  await indexer.subscribe("tokens", { dataset: "token_transfers", to_block: 1 });
  await indexer.runUntilIdle();

  await sql`update evm.chains set family = 'op_stack'`;
  await sql`insert into evm.fee_recipients values (${chainId}, 'l1_fee', ${bob})`;
  await sql`update evm.chains set family = 'ethereum'`;
  await indexer.subscribe("all", { ...diffs, to_block: 1 });
  await indexer.runUntilIdle();
  expect.soft(await netOf(indexer, chainId)).toEqual({ [alice]: -fee, [miner]: tip });
  expect.soft(await indexer.count("evm.token_transfers")).toBe(1);
  expect(await indexer.rows("select recipient from evm.fee_recipients")).toEqual([
    { recipient: bob },
  ]);

  await sql`insert into evm.fee_recipients
    select ${chainId}, unnest('{base_fee,operator_fee}'::text[]), ${bob}`;
  await sql`update evm.chains set family = 'op_stack'`;
  expect(await doubted(indexer), "when the family adds nothing to the rows").toBe(0);
});

test("neither a prune nor an archive passes off diffs of former rules as exact", async ({
  indexer,
  chain,
  node,
  newDatabase,
  sql,
}) => {
  chain.mine(wrapping);
  chain.mine({});
  chain.mineEmpty(100);
  node.intercept("eth_getBalance", ({ params }) => toHex(fee * Math.min(Number(params[1]), 2)));
  await sql`update evm.chains set balance_sample_size = 0, finality_depth = 0`;
  const range = { from_block: 1, to_block: 3 };
  await indexer.subscribe("vault", { dataset: "native_balances", address: [vault], ...range });
  await indexer.subscribe("tokens", { dataset: "token_transfers", ...range });
  await indexer.subscribe("all", { ...diffs, ...range });
  await indexer.runUntilIdle();
  const folder = temporaryFolder();
  await cli(indexer, "export", folder);

  const other = createIndexer(await newDatabase());
  await other.addChain(chainId, node.url, { family: "op_stack" });
  await cli(other, "import", folder);
  expect(await doubted(other)).toBe(2);
  await other.sql`select evm.reindex('all', 1, 3)`;
  await other.runUntilIdle();
  expect.soft(await other.count("evm.token_transfers"), "of the wrapper").toBe(1);
  await cli(other, "import", folder);
  expect.soft(await doubted(other), "after an import that brought nothing").toBe(0);

  await sql`update evm.chains set family = 'scroll'`;
  await sql`select evm.prune(${chainId}, 3)`;
  await sql`select evm.reindex('vault', 3, 3)`;
  await indexer.runUntilIdle();
  expect
    .soft(await indexer.rows("select balance from evm.balances"))
    .toEqual([{ balance: 2 * fee }]);
});

test("an eviction waits for the landings in the blocks that it takes", async ({
  indexer,
  chain,
  node: _,
  sql,
}) => {
  for (const _ of [1, 2]) chain.mine({});
  await indexer.subscribe("all", diffs);
  await indexer.runUntilIdle();
  await sql`update evm.chains set family = 'scroll'`;
  await sql`select evm.reindex('all', 0, 2)`;

  await sql.begin(async (landing) => {
    await landing`select evm_private.claim_range(${chainId}, '[2,2]')`;
    const evicting = sql.begin(async (tx) => {
      await tx`set local lock_timeout = '50ms'`;
      await tx`
        select evm_private.evict_former_rules(${chainId}, array(
          select evm_private.plan_demands(${chainId}, '[1,1]', '{all}', '{}')))`;
    });
    await expect(evicting).rejects.toMatchObject({ code: "55P03" });
  });
});

test("a change of rules keeps reorgs out before it takes a lock that they need", async ({
  node: _,
  sql,
}) => {
  await sql.begin(async (edit) => {
    await edit`update evm.chains set family = 'scroll'`;
    const reorg = sql.begin(async (tx) => {
      await tx`set local lock_timeout = '50ms'`;
      await tx`select evm_private.lock_history(${chainId})`;
    });
    await expect(reorg).rejects.toMatchObject({ code: "55P03" });
  });
});

test("sealed segments stay marked with the rules that they were written under", async ({
  indexer,
  chain,
  node: _,
  newDatabase,
  sql,
}) => {
  chain.mine({});
  chain.mineEmpty(100);
  await sql`update evm.chains set finality_depth = 0`;
  await indexer.subscribe("all", { ...diffs, to_block: 1 });
  await indexer.runUntilIdle();
  const folder = temporaryFolder();
  await cli(indexer, "export", folder);
  await sql`select evm.prune(${chainId}, 2)`;
  await sql`update evm.chains set family = 'scroll'`;
  for (const _ of [1, 2]) await cli(indexer, "export", folder);

  const copy = createIndexer(await newDatabase());
  await cli(copy, "import", folder);
  expect(await copy.count("evm.balance_diffs")).toBe(2);
  expect(await doubted(copy)).toBe(1);
});
