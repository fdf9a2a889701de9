import { expect } from "vitest";
import { eventually, test } from "../../support/indexer.ts";
import {
  otherToken,
  token,
  transfer,
  transferAbi,
  transferTopic,
} from "../../support/scripted-chain.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";

const addHandler = (sql, rows) =>
  sql.unsafe(`
    create table seen (block bigint primary key, logs bigint);
    create function see(bigint, bigint, bigint) returns void language sql as $$
      insert into seen select block_number, count(*) from evm_decoded.${rows}
      where block_number between $2 and $3 group by 1;
      insert into evm.reads (chain_id, block_number, address, signature)
      select $1, block_number, address, 'function totalSupply() returns (uint256)'
      from evm_decoded.${rows} where block_number between $2 and $3 $$;
    insert into evm.handlers (name, subscriptions, function, tables) values ('see', '{coin}', 'see', '{seen}')`);
const handlerOf = async (indexer) =>
  (await indexer.rows("select state, problem from evm.handler_status"))[0];
const approval = "event Approval(address indexed owner, address indexed spender, uint256 value)";

const forms = {
  "decoded rows": {
    columns: tokenTransfers,
    rows: "coin_transfer",
    harmless: `abi = '${transferAbi}; ${approval}'`,
  },
  "a view": {
    columns: { address: [token] },
    rows: "coin",
    harmless: `topic0 = '{${transferTopic}}'`,
  },
};

test.for(Object.keys(forms))(
  "a handler of %s goes stale only if rows came or went",
  async (form, { chain, node, indexer, sql }) => {
    const { columns, rows, harmless } = forms[form];
    node.intercept("eth_call", () => "0x");
    mineTransfers(chain, 20, 30);
    chain.mineAt(40, transfer(1, { token: otherToken }));
    chain.mineEmpty(100);
    await indexer.subscribe("coin", { ...columns, from_block: 10 });
    await addHandler(sql, rows);
    await indexer.runUntilIdle();

    await sql.unsafe(`update evm.subscriptions set ${harmless}, from_block = 0`);
    await indexer.runUntilIdle();
    await sql`select evm.reindex('coin', 0, 100)`;
    await sql`update evm.subscriptions set from_block = 15`;
    await indexer.runUntilIdle();
    expect(await handlerOf(indexer)).toEqual({ state: "idle", problem: null });

    await sql`update evm.subscriptions set address = ${[token, otherToken]}`;
    await indexer.runUntilIdle({ code: 1 });
    expect(await handlerOf(indexer)).toEqual({
      state: "stale",
      problem: expect.stringContaining("had rows come or go from block 40"),
    });
  },
);

test("a reorg takes back a handler's rows after its columns were renamed, and its reads", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  node.intercept("eth_call", () => "0x");
  mineTransfers(chain, 1, 2, 3);
  await indexer.subscribe("coin", tokenTransfers);
  await addHandler(sql, "coin_transfer");
  await indexer.insert("evm.reads", {
    chain_id: chain.chainId,
    block_number: 3,
    address: `\\x${token.slice(2)}`,
    signature: "function name()",
  });
  indexer.start();
  await eventually(() => indexer.count("seen")).toBe(3);

  await sql.unsafe(`
    alter table seen rename block to spare;
    alter table seen rename logs to block;
    alter table seen rename spare to height`);
  chain.reorg(1);
  mineTransfers(chain, 4);
  await eventually(() => indexer.rows("table seen order by 1")).toEqual([
    { height: 1, block: 1 },
    { height: 4, block: 1 },
  ]);
  const reads = () => indexer.rows("select block_number from evm.reads order by 1");
  expect(await reads()).toEqual([1, 3, 4].map((block_number) => ({ block_number })));

  await sql`select evm.reset_handler('see')`;
  await eventually(() => indexer.count("seen")).toBe(2);
  expect(await reads()).toHaveLength(3);
});
