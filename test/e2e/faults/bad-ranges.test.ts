import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import { token, transfer } from "../../support/scripted-chain.ts";
import { differences, snapshot } from "../../support/snapshot.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

const gaps = "select subscription, from_block, to_block from evm.gaps";

test("a bad block is narrowed down, shown, never skipped, and retried on request", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 100, 136, 137, 138, 900);
  node.disable("eth_getBlockReceipts", "eth_getTransactionReceipt");
  const heal = node.intercept("eth_getLogs", ({ params: [filter] }, next) => {
    if (filter.fromBlock <= 137 && 137 <= filter.toBlock)
      throw new RpcFailure(-32000, "bad sector");
    return next();
  });
  await indexer.subscribe("coin", tokenTransfers);
  const { stderr } = await indexer.runUntilIdle({ code: 1 });

  expect(stderr.trim().split("\n").at(-1)).toMatch(/137.*bad sector/);
  expect(await storedValues(indexer)).toEqual([100, 136, 138, 900]);
  expect(await indexer.rows(gaps)).toEqual([
    { subscription: "coin", from_block: 137, to_block: 137 },
  ]);
  expect(await indexer.status("coin")).toMatchObject({
    indexed_through: 136,
    problem: expect.stringContaining("bad sector"),
  });
  expect(await indexer.rows("table evm.ranges")).toMatchObject([
    {
      from_block: 137,
      to_block: 137,
      subscriptions: ["coin"],
      state: "failed",
      last_error: expect.stringContaining("bad sector"),
      retry_at: expect.any(String),
    },
  ]);

  indexer.start();
  chain.mine(transfer(901));
  await eventually(() => storedValues(indexer)).toContain(901);
  heal();
  await sql`select evm.retry('coin')`;
  await expectTransfersOf(chain, indexer);
  expect(await indexer.status("coin")).toMatchObject({ state: "live", problem: null });
});

test("a user's trigger that raises holds up only its own blocks", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 12, 13, 14, 300);
  await indexer.subscribe("picky", tokenTransfers);
  await indexer.subscribe("coin", tokenTransfers);
  await sql.unsafe(`
    create function refuse() returns trigger language plpgsql as $$
    begin raise exception 'thirteen is unlucky'; end $$;
    create trigger refuse before insert on evm_decoded.picky_transfer
    for each row when (new.value = 13) execute function refuse()
  `);
  indexer.start();
  await expectTransfersOf(chain, indexer);

  chain.mine(transfer(13));
  await expectTransfersOf(chain, indexer);
  chain.mine(transfer(302));
  await expectTransfersOf(chain, indexer);
  await eventually(() => indexer.rows(`${gaps} order by 2`)).toEqual([
    { subscription: "picky", from_block: 13, to_block: 13 },
    { subscription: "picky", from_block: 301, to_block: 301 },
  ]);
  expect(await storedValues(indexer, "picky")).toEqual([12, 14, 300, 302]);
  await eventually(() => indexer.status("picky")).toMatchObject({
    problem: expect.stringContaining("thirteen is unlucky"),
  });
  expect(await indexer.status("coin")).toMatchObject({ problem: null });

  await sql`drop trigger refuse on evm_decoded.picky_transfer`;
  await sql`select evm.retry('picky')`;
  await expectTransfersOf(chain, indexer, "picky");
});

test("evm.validate finds damage, and evm.reindex repairs it", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(1, 30));
  chain.mineEmpty(100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("whole", {
    dataset: "blocks",
    include: ["transactions", "receipts", "logs"],
    to_block: 30,
  });
  await indexer.runUntilIdle();
  const validate = (from: number, to: number) =>
    indexer.count(`evm.validate(${chain.chainId}, ${from}, ${to})`);
  expect(await validate(0, chain.head)).toBe(0);
  const sound = await snapshot(sql);
  const untouched = "select xmin::text from evm_decoded.coin_transfer where block_number = 1";
  const before = await indexer.rows(untouched);

  const damage = {
    3: "delete from evm.blocks",
    6: "update evm.blocks set parent_hash = hash",
    9: "delete from evm.transactions",
    12: "delete from evm.receipts",
    15: "update evm.logs set block_time = block_time + '1 hour'",
    18: "delete from evm_decoded.coin_transfer",
    21: "update evm_decoded.coin_transfer set value = 0",
    24: "delete from evm.logs",
    27: `update evm.logs set data = evm.bytes('${token.padEnd(66, "0")}')`,
  };
  for (const [block, statement] of Object.entries(damage)) {
    await sql.unsafe(`${statement} where block_number = ${block}`);
    expect.soft(await validate(+block - 1, +block), statement).toBeGreaterThan(0);
  }

  await sql`select evm.reindex(name, 0, 30) from evm.subscriptions`;
  await indexer.runUntilIdle();
  expect(differences(await snapshot(sql), sound)).toEqual([]);
  expect(await validate(0, chain.head)).toBe(0);
  expect(await indexer.rows(untouched)).toEqual(before);
});
