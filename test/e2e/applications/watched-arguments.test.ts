import {
  encodeAbiParameters,
  encodeFunctionData,
  pad,
  parseAbi,
  parseAbiParameters,
  toEventSelector,
  toHex,
} from "viem";
import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  token,
  transfer,
  transferAbi,
} from "../../support/scripted-chain.ts";
import { range, storedValues } from "../../support/transfers.ts";

const dave = toHex(0xda7e, { size: 20 });
const users = { watchlist: "users", watchlist_arguments: [" From", "to"], abi: transferAbi };
const join = (indexer, address, from_block = null) =>
  indexer.insert("evm.watchlist_addresses", { watchlist: "users", address, from_block });

test.for([
  { hex: false, store_raw: true },
  { hex: true, store_raw: false },
])(
  "a list is held against arguments, and members come and go alone: %o",
  async (form, { chain, node, indexer, sql }) => {
    chain.mineAt(10, transfer(1, { from: alice, to: bob }), transfer(2, { from: carol, to: dave }));
    chain.mineAt(20, transfer(3, { from: bob, to: carol }), transfer(4, { token: otherToken }));
    chain.mineAt(30, transfer(5, { from: dave, to: dave }));
    chain.mineEmpty(100);
    await join(indexer, bob);
    await indexer.subscribe("coin", { ...users, ...form, address: [token], to_block: 50 });
    await indexer.runUntilIdle();
    expect(await storedValues(indexer)).toEqual([1, 3]);

    node.calls.length = 0;
    await join(indexer, carol, 5);
    await indexer.runUntilIdle();
    expect(await storedValues(indexer)).toEqual([1, 2, 3]);
    const asked = node
      .callsTo("eth_getLogs")
      .flatMap(({ params }) => params[0].topics?.slice(1) ?? []);
    expect(new Set(asked.flat())).toEqual(new Set([null, pad(carol)]));

    await sql`delete from evm.watchlist_addresses where address = ${bob}`;
    expect(await storedValues(indexer)).toEqual([2, 3]);
    if (form.store_raw) expect(await indexer.count("evm_decoded.coin")).toBe(2);
  },
);

test("a long list, an argument in the data, an array and a call's argument all work", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  const paid = "event Paid(address[] payees, uint256 value)";
  const payment = (value, ...payees) => ({
    logs: [
      {
        address: token,
        topics: [toEventSelector(paid)],
        data: encodeAbiParameters(parseAbiParameters("address[], uint256"), [payees, value]),
      },
    ],
  });
  const approve = "function approve(address spender, uint256 value)";
  const approval = (spender, value) => ({
    from: bob,
    to: token,
    input: encodeFunctionData({ abi: parseAbi([approve]), args: [spender, value] }),
  });
  chain.mineAt(
    5,
    payment(1n, alice, bob),
    payment(2n, carol),
    approval(bob, 3n),
    approval(carol, 4n),
  );
  chain.mineAt(6, transfer(5), transfer(6, { to: carol }));
  chain.mineEmpty(100);
  const many = [bob, ...range(1, 1500).map((n) => toHex(n, { size: 20 }))];
  await sql`insert into evm.watchlist_addresses (watchlist, address) select 'users', unnest(${many}::text[])`;

  const own = { watchlist: "users", to_block: 10 };
  await indexer.subscribe("coin", {
    ...own,
    abi: `${transferAbi}\n${paid}`,
    watchlist_arguments: ["to", "payees"],
  });
  await indexer.subscribe("calls", {
    ...own,
    dataset: "transactions",
    abi: approve,
    watchlist_arguments: ["spender"],
  });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([5]);
  expect(await indexer.rows("select value from evm_decoded.coin_paid")).toEqual([{ value: 1 }]);
  expect(await indexer.rows("select value from evm_decoded.calls_call_approve")).toEqual([
    { value: 3 },
  ]);
  expect(
    node.callsTo("eth_getLogs").every(({ params }) => (params[0].topics?.length ?? 0) < 2),
  ).toBe(true);

  // The same list on emitters has other rows, so the stored ones must not stand in for them.
  await join(indexer, token);
  await indexer.runUntilIdle();
  await indexer.subscribe("emitted", { ...own, abi: transferAbi });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer, "emitted")).toEqual([5, 6]);
});

test("arguments that are no addresses are refused, with those that are", async ({ indexer }) => {
  await indexer.addChain(1);
  await expect(
    indexer.subscribe("a", { ...users, watchlist_arguments: ["value"] }),
  ).rejects.toMatchObject({
    message: "watchlist_arguments names 'value', which is no address argument of the ABI",
    hint: expect.stringContaining("from, to"),
  });
  for (const lacking of [{ watchlist: null }, { abi: null }, { watchlist_arguments: [] }]) {
    await expect(indexer.subscribe("a", { ...users, ...lacking })).rejects.toThrow(
      "watchlist_arguments needs",
    );
  }
});
