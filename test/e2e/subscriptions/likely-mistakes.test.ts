import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { createIndexer, test } from "../../support/indexer.ts";
import { alice } from "../../support/scripted-chain.ts";
import { mineTransfers, storedValues, tokenTransfers } from "../../support/transfers.ts";

/** An indexer whose `heard` gives the notices and warnings since it was last called. */
function listening(databaseUrl: string) {
  const lines: string[] = [];
  const sql = connect(databaseUrl, {
    onnotice: ({ severity, message, detail, hint }) =>
      lines.push([`${severity}: ${message}`, detail, hint].filter(Boolean).join(" | ")),
  });
  onTestFinished(() => sql.end());
  return { ...createIndexer({ sql, databaseUrl }), heard: () => lines.splice(0) };
}

test("a wrong checksum warns, and the subscription stands", async ({ databaseUrl }) => {
  const { addChain, subscribe, heard, count } = listening(databaseUrl);
  await addChain(1);
  await subscribe("right", { address: ["0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48"] });
  expect(heard()).toEqual([]);
  await subscribe("wrong", { address: ["0xa0B86991c6218b36c1d19D4a2e9Eb0cE3606eB48"] });
  expect(heard()).toEqual([expect.stringMatching(/^WARNING.*checksum/)]);
  expect(await count("evm.subscriptions")).toBe(2);
});

test("an event warns if it is bare, or marked against its standard", async ({ databaseUrl }) => {
  const { addChain, subscribe, heard, sql } = listening(databaseUrl);
  await addChain(1);
  const cases: [event: string, warning?: RegExp][] = [
    ["Transfer(address indexed from, address indexed to, uint value)"],
    ["Transfer(address indexed from, address indexed to, uint indexed id)"],
    ["Deposit(address indexed dst, uint wad)"],
    ["Paid(address to, uint value)"],
    ["Paid(address,uint256)", /no parameter is indexed/],
    ["Transfer(address,address,uint256)", /no parameter is indexed.*ERC-20/],
    ["Transfer(address from, address to, uint value)", /no parameter is indexed.*ERC-20/],
    ["Approval(address indexed owner, address spender, uint value)", /1 parameter is.*ERC-20/],
    ["TransferBatch(address, address indexed, address indexed, uint[], uint[])", /ERC-1155/],
    ["Withdrawal(address indexed src, uint indexed wad)", /2 parameters are.*WETH/],
  ];
  for (const [index, [event, warning]] of cases.entries()) {
    await subscribe(`s${index}`, { abi: `event ${event}` });
    expect.soft(heard(), event).toEqual(warning ? [expect.stringMatching(warning)] : []);
  }

  await sql`update evm.subscriptions set priority = 1`;
  await sql`update evm.subscriptions set abi = replace(abi, 'indexed', '') where name = 's0'`;
  expect(heard()).toEqual([expect.stringMatching(/^WARNING: event Transfer/)]);
});

test("an empty watchlist is pointed out until it is filled, and stops nothing", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  const { subscribe, heard } = listening(databaseUrl);
  mineTransfers(chain, 5);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "pairs", address: alice });
  await subscribe("right", { chain_id: chain.chainId, watchlist: "pairs" });
  await subscribe("wrong", { chain_id: chain.chainId, watchlist: "pair" });
  expect(heard()).toEqual([expect.stringMatching(/'pair' has no addresses.*exist: 'pairs'\./)]);

  await indexer.runUntilIdle();
  expect((await indexer.status("right")).problem).not.toMatch(/watchlist/);
  expect(await indexer.status("wrong")).toMatchObject({
    state: "live",
    problem: expect.stringContaining("watchlist 'pair' has no addresses and no factory"),
  });

  await indexer.subscribe("coin", tokenTransfers);
  const factory = { watchlist: "pair", subscription: "coin", event: "Transfer", argument: "to" };
  await indexer.insert("evm.factories", factory);
  expect((await indexer.status("wrong")).problem).not.toMatch(/watchlist/);
});

test("a start above the head does not look finished", async ({
  chain,
  node: _,
  indexer,
  databaseUrl,
}) => {
  const { sql, heard } = listening(databaseUrl);
  mineTransfers(chain, 5);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 900, to_block: 910 });
  await indexer.subscribe("later", { from_block: null, from_time: "2999-01-02" });
  await indexer.startAndWait();

  const problem = "the chain has not reached the start, block 900: its head is block 5";
  await sql`call evm.wait('coin')`;
  expect(heard().at(-1)).toBe(`WARNING: coin: ${problem}`);
  expect(await indexer.status("coin")).toMatchObject({ state: "live", percent: 0, problem });
  await sql`call evm.wait('later')`;
  expect(heard().at(-1)).toMatch(/^WARNING.*not reached the start, 2999-01-02/);

  mineTransfers(chain, 905, 920);
  await indexer.reaches("coin", 910);
  expect(await indexer.status("coin")).toMatchObject({ percent: 100, problem: null });
  expect(await storedValues(indexer)).toEqual([905]);
});

test("an address without code says so, and one that emits costs no call", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, 5);
  node.intercept("eth_getCode", () => "0x");
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("typo", { ...tokenTransfers, address: [alice], to_block: 5 });
  await indexer.subscribe("wallet", { dataset: "transactions", address: [alice], to_block: 5 });
  await indexer.runUntilIdle();

  expect(
    await indexer.rows("select name, problem from evm.status where problem like '%no code%'"),
  ).toEqual([
    {
      name: "typo",
      problem: `${alice} has no code on chain ${chain.chainId}. Check the address and the chain`,
    },
  ]);
  expect(node.callsTo("eth_getCode").map(({ params }) => params[0])).toEqual([alice]);
});
