import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { expectTransfersOf, mineTransfers, tokenTransfers } from "../../support/transfers.ts";

test("a node that starts again far below the head is named, with the repair", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 500);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(await indexer.status("coin")).toMatchObject({ head_block: 500 });

  chain.reorg(0);
  mineTransfers(chain, 3);
  indexer.start();
  const problem = async () => (await indexer.status("coin")).problem ?? "";
  await eventually(problem).toContain(`select evm.rollback(${chain.chainId}, -1)`);

  await sql`select evm.rollback(${chain.chainId}, -1)`;
  await expectTransfersOf(chain, indexer);
  await eventually(problem).toBe("");
});

test("a chain that is deleted and added again does not pass its old rows for the node's", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  async function addAgain() {
    await sql`delete from evm.subscriptions`;
    await sql`delete from evm.chains`;
    await indexer.addChain(chain.chainId, node.url);
    await indexer.subscribe("coin", tokenTransfers);
  }
  mineTransfers(chain, 10, 300);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await addAgain();
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);

  chain.reorg(0);
  mineTransfers(chain, 20, 400);
  await addAgain();
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  await sql.unsafe(stderr.match(/select evm\.rollback\(.*?\)/)?.[0] ?? "");
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
});

test("a foreign key that stops a reorg is named, and the reorg goes on once it is gone", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 10, 100);
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await expectTransfersOf(chain, indexer);
  await sql.unsafe(`
    create table notes as
    select chain_id, block_number, log_index, log_fingerprint from evm_decoded.coin_transfer;
    alter table notes add foreign key (chain_id, block_number, log_index, log_fingerprint)
    references evm_decoded.coin_transfer;
  `);

  chain.reorg(99);
  mineTransfers(chain, 101);
  await eventually(async () => (await indexer.status("coin")).problem ?? "").toContain(
    "keeps rows of evm_decoded.coin_transfer from being removed",
  );
  await sql`drop table notes`;
  await expectTransfersOf(chain, indexer);
});
