import {
  concat,
  encodeAbiParameters,
  type Hex,
  maxUint256,
  pad,
  parseAbiParameters,
  slice,
  toEventSelector,
  toHex,
  zeroAddress,
} from "viem";
import { expect } from "vitest";
import { test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  type LogScript,
  otherToken,
  token,
  transferLog,
  transferTopic,
} from "../../support/scripted-chain.ts";
import { native } from "./ledger.ts";

const word = (value: number | bigint) => toHex(value, { size: 32 });
const log = (event: string, parties: Hex[], data: Hex, address = token): LogScript => ({
  address,
  topics: [toEventSelector(event), ...parties.map((party) => pad(party))],
  data,
});
const single = (data: Hex) =>
  log("TransferSingle(address,address,address,uint256,uint256)", [carol, alice, bob], data);
const batch = (data: Hex) =>
  log("TransferBatch(address,address,address,uint256[],uint256[])", [carol, alice, bob], data);
const arrays = (ids: bigint[], values: bigint[]) =>
  encodeAbiParameters(parseAbiParameters("uint256[], uint256[]"), [ids, values]);

const transfers = `
  select concat_ws(' ', standard, batch_index, token_id, value) as moved, from_address, to_address
  from evm.token_transfers order by log_index, batch_index`;

test("every standard is read, with the chain's wrappers", async ({
  indexer,
  node: _,
  chain,
  sql,
}) => {
  await sql`update evm.chains set wrappers = ${[` ${token.slice(2)} `]}`;
  const logs = [
    transferLog(maxUint256),
    log("Transfer(address,address,uint256)", [alice, bob, word(9)], "0x"),
    single(concat([word(1), word(2)])),
    batch(arrays([3n, 4n], [5n, 6n])),
    log("Deposit(address,uint256)", [alice], word(7)),
    log("Withdrawal(address,uint256)", [alice], word(8)),
    log("Deposit(address,uint256)", [alice], word(99), otherToken),
  ];
  chain.mine({ to: token, logs });
  await indexer.subscribe("moves", { dataset: "token_transfers" });
  await indexer.subscribe("held", { dataset: "token_balances", address: [alice] });
  await indexer.runUntilIdle();

  const parties = { from_address: alice, to_address: bob };
  expect(await indexer.rows(transfers)).toEqual([
    { moved: `erc20 0 ${maxUint256}`, ...parties },
    { moved: "erc721 0 9 1", ...parties },
    { moved: "erc1155 0 1 2", ...parties },
    { moved: "erc1155 0 3 5", ...parties },
    { moved: "erc1155 1 4 6", ...parties },
    { moved: "erc20 0 7", from_address: zeroAddress, to_address: alice },
    { moved: "erc20 0 8", from_address: alice, to_address: zeroAddress },
  ]);
  expect(
    await indexer.rows("select reason, amount::text from evm.balance_diffs order by diff_index"),
  ).toEqual([
    { reason: "transfer", amount: `-${maxUint256}` },
    { reason: "mint", amount: "7" },
    { reason: "burn", amount: "-8" },
  ]);
});

test("logs that only look like transfers yield nothing and stop nothing", async ({
  indexer,
  node: _,
  chain,
}) => {
  const sound = arrays([1n, 2n], [3n, 4n]);
  const logs = [
    batch(arrays([1n, 2n], [3n])),
    batch(slice(sound, 0, 255)),
    batch(concat([word(maxUint256), slice(sound, 32)])),
    batch(concat([word(2 ** 32 - 1), slice(sound, 32)])),
    batch(concat([word(64), word(64), word(2 ** 32 - 1)])),
    batch("0x"),
    single(word(1)),
    { ...transferLog(1), data: "0x01" as Hex },
    { address: token, topics: [transferTopic], data: concat([word(1), word(2), word(3)]) },
    { address: token },
    transferLog(1, { token: "0xfffffffffffffffffffffffffffffffffffffffe" }),
    transferLog(42, { token: native }),
  ];
  chain.mine({ to: token, logs });
  await indexer.subscribe("moves", {
    dataset: "blocks",
    include: ["token_transfers", "token_balances"],
  });
  await indexer.runUntilIdle();

  expect(await indexer.rows(transfers)).toEqual([
    { moved: "erc20 0 42", from_address: alice, to_address: bob },
  ]);
  expect(await indexer.count("evm.balance_diffs")).toBe(0);
});

test("transfers that share a log index are all counted", async ({ indexer, node: _, chain }) => {
  chain.mine({
    to: token,
    logs: [1, 2, 4].map((value) => ({ ...transferLog(value), logIndex: 2 ** 32 - 1 })),
  });
  await indexer.subscribe("held", { dataset: "token_balances", address: [bob] });
  await indexer.runUntilIdle();

  expect(await indexer.rows("select sum(amount) from evm.balance_diffs")).toEqual([{ sum: 7 }]);
});
