import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import { otherToken, token, transfer, transferTopic } from "../../support/scripted-chain.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";

// A handler hears of an edit when its blocks land again. Much can happen before they do.

const addHandler = (sql, subscriptions = "{coin}") =>
  sql.unsafe(`
    create table seen (block bigint primary key);
    create function see(bigint, bigint, bigint) returns void language sql as $$
      insert into seen select distinct block_number from evm_decoded.coin
      where block_number between $2 and $3 $$;
    insert into evm.handlers (name, subscriptions, function, tables)
    values ('see', '${subscriptions}', 'see', '{seen}')`);

async function expectStale(indexer, from) {
  await indexer.runUntilIdle({ code: 1 });
  expect(await indexer.rows("select state, problem from evm.handler_status")).toEqual([
    { state: "stale", problem: expect.stringContaining(`from block ${from} on`) },
  ]);
}

const edit = (change) => `update evm.subscriptions set ${change} where name = 'coin'`;
const harmless = edit(`topic0 = '{${transferTopic}}'`);
const join = `insert into evm.watchlist_addresses (watchlist, address)
  values ('coins', '${otherToken}')`;
const leave = "delete from evm.watchlist_addresses";

const sequences = {
  "a narrower filter with a later start": [
    20,
    edit(`topic0 = '{0x${"11".repeat(32)}}',
    from_block = 35`),
  ],
  "an edit, then hex": [10, harmless, edit("hex = true")],
  "an edit, then another dataset": [10, harmless, edit("dataset = 'transactions', topic0 = null")],
  "an edit, then a member whose rows are stored": [40, harmless, join],
  "a member whose rows are stored, then an edit": [40, join, harmless],
  "a narrower filter, then a removal": [20, edit(`topic0 = '{0x${"11".repeat(32)}}'`), leave],
  "another list, then a removal from the first": [10, edit("watchlist = 'others'"), leave],
  "an edit, then a rollback": [16, harmless, "select evm.rollback(chain_id, 15) from evm.chains"],
};

test.for(Object.keys(sequences))(
  "a handler is told of %s",
  async (name, { chain, node: _, indexer, sql }) => {
    const [from, ...statements] = sequences[name];
    mineTransfers(chain, 20, 30);
    chain.mineAt(40, transfer(1, { token: otherToken }));
    chain.mineEmpty(100);
    await indexer.insert("evm.watchlist_addresses", { watchlist: "coins", address: token });
    await indexer.subscribe("coin", { watchlist: "coins", from_block: 10 });
    await indexer.subscribe("other", { address: [otherToken] });
    await addHandler(sql);
    await indexer.runUntilIdle();

    for (const statement of statements) await sql.unsafe(statement);
    await expectStale(indexer, from);
  },
);

test("a handler is told of a row that another subscription brings before its reindex does", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 20, 30);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", { address: [token] });
  await indexer.runUntilIdle();
  await sql`delete from evm.logs where block_number = 30`;
  await addHandler(sql);
  await indexer.runUntilIdle();

  await sql`select evm.reindex('coin', 0, 100)`;
  await sql.unsafe(edit("enabled = false"));
  await indexer.subscribe("every");
  await indexer.start(["--until-idle"]).exited;
  await sql.unsafe(edit("enabled = true"));
  await expectStale(indexer, 30);
});

test("a handler is told when a reindex repairs an included row", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 20, 30);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", { address: [token], include: ["receipts"] });
  await indexer.runUntilIdle();
  await sql`update evm.receipts set gas_used = 1 where block_number = 30`;
  await addHandler(sql);
  await indexer.runUntilIdle();

  await sql`select evm.reindex('coin', 0, 100)`;
  await expectStale(indexer, 30);
});

test("a handler gets the blocks that it passed while a longer range was uncommitted", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 2);
  chain.mineEmpty(3);
  await indexer.subscribe("coin", { address: [token], to_block: 3 });
  await indexer.subscribe("other", { address: [otherToken] });
  await addHandler(sql, "{coin,other}");
  indexer.start();
  const handled = () => indexer.rows("select handled_through from evm.handler_status");
  await eventually(handled).toEqual([{ handled_through: 5 }]);

  await sql.begin(async (open) => {
    await open.unsafe(edit("to_block = null"));
    mineTransfers(chain, 7);
    await eventually(handled, 15_000).toEqual([{ handled_through: 7 }]);
  });
  await eventually(() => indexer.rows("table seen order by 1"), 10_000).toEqual([
    { block: 2 },
    { block: 7 },
  ]);
});

test("a landing that a trigger stops for a while makes no handler stale", async ({
  chain,
  node: _,
  indexer,
  sql,
}) => {
  mineTransfers(chain, 20, 30);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", tokenTransfers);
  await addHandler(sql);
  await indexer.runUntilIdle();

  await sql.unsafe(`
    create function refuse() returns trigger language plpgsql as $$ begin raise 'not now'; end $$;
    create trigger refuse before insert on evm_decoded.coin_transfer execute function refuse()`);
  await sql`select evm.reindex('coin', 0, 100)`;
  indexer.start();
  await eventually(() => indexer.status("coin")).toMatchObject({
    problem: expect.stringContaining("not now"),
  });
  await sql`drop trigger refuse on evm_decoded.coin_transfer`;
  await sql`select evm.retry('coin')`;
  await indexer.reaches("coin", chain.head);
  expect(await indexer.rows("select problem from evm.handler_status")).toEqual([{ problem: null }]);
});
