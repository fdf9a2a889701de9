import { createRequire } from "node:module";
import path from "node:path";
import { zeroAddress } from "viem";
import { expect } from "vitest";
import { runCli, temporaryFolder } from "../../support/cli.ts";
import { compile, tokenContract } from "../../support/contracts.ts";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import { RpcFailure } from "../../support/rpc-server.ts";
import { token, transferAbi } from "../../support/scripted-chain.ts";
import { range } from "../../support/transfers.ts";

const require = createRequire(import.meta.url);
const { multicall3Bytecode } = require(
  path.join(path.dirname(require.resolve("viem")), "constants/contracts.js"),
);
const multicall = "0xcA11bde05977b3631167028862bE2a173976CA11";

const meterContract = () =>
  compile(`
    pragma solidity ^0.8.0;

    contract Meter {
      function height() external view returns (uint256) { return block.number; }
      function caller() external view returns (address) { return msg.sender; }
      function odd(uint256 step) external view returns (uint256) {
        require(block.number / step % 2 == 1, "even");
        return step;
      }
    }
  `).Meter;

async function addMulticall(anvil) {
  const { contractAddress: address } = await anvil.send({ data: multicall3Bytecode });
  await anvil.client.setCode({
    address: multicall,
    bytecode: await anvil.client.getCode({ address }),
  });
}

const balanceOf = "function balanceOf(address owner) view returns (uint256 balance)";

test.for(["takes", "refuses"])(
  "sampled reads are batched, and equal plain calls, if the node %s overrides",
  async (way, { anvil, indexer, serve }) => {
    const meters = [];
    for (const _ of range(1, 5)) meters.push((await anvil.deploy(meterContract())).address);
    await anvil.mine(6);
    await addMulticall(anvil);
    await anvil.mine(48);
    const node = await serve(anvil.node);
    node.intercept("eth_call", ({ params }, next) => {
      if (way === "refuses" && params.length > 2)
        throw new RpcFailure(-32602, "too many arguments, want at most 2");
      return next();
    });
    await indexer.addChain(anvil.chainId, node.url, { finality_depth: 25 });
    const abi = JSON.stringify(meterContract().abi);
    await indexer.subscribe("meter", {
      dataset: "reads",
      abi,
      address: meters,
      every_blocks: 10,
      arguments: { step: 20 },
    });
    await indexer.runUntilIdle();

    const perBlock = (table, columns) =>
      indexer.rows(
        `select block_number as block, ${columns}, count(*) from evm_decoded.meter_call_${table} group by 1, 2, 3 order by 1`,
      );
    const sampled = range(10, 60, 10);
    expect(await perBlock("height", "out_0 as value, error")).toEqual([
      { block: 0, value: null, error: "the call returned no data", count: 5 },
      ...sampled.map((block) => ({ block, value: block, error: null, count: 5 })),
    ]);
    expect((await perBlock("caller", "out_0 as value, success")).slice(1)).toEqual(
      sampled.map((block) => ({ block, value: zeroAddress, success: true, count: 5 })),
    );
    expect((await perBlock("odd", "success, error")).slice(1).map(({ error }) => error)).toEqual([
      "even",
      null,
      null,
      "even",
      "even",
      null,
    ]);
    const [{ time }] = await indexer.rows(
      "select extract(epoch from max(block_time)) as time from evm_decoded.meter_call_odd",
    );
    expect(time).toBe(Number((await anvil.client.getBlock({ blockNumber: 60n })).timestamp));

    const calls = node.callsTo("eth_call");
    const plainAt60 = calls.filter(
      ({ params }) => meters.includes(params[0].to) && params[1].blockHash,
    );
    // Blocks 40 to 60 are not final. Only the ten reverts there are asked alone.
    if (way === "takes") expect(plainAt60.length).toBe(10);
    expect(
      calls.filter(({ params }) => params[0].data.startsWith("0x82ad56cb")).length,
    ).toBeGreaterThan(4);
  },
);

test("reads follow the matches of another subscription, through a reorg, edits and an archive", async ({
  anvil,
  indexer,
  serve,
  sql,
  newDatabase,
}) => {
  const [, first, second] = anvil.accounts;
  const coin = await anvil.deploy(tokenContract());
  await anvil.write(coin, "airdrop", [[first, first, second], 10n]);
  await anvil.write(coin, "mint", [second, 5n]);
  const node = await serve(anvil.node);
  await indexer.addChain(anvil.chainId, node.url);
  const join = (address) =>
    indexer.insert("evm.watchlist_addresses", { watchlist: "users", address });
  await join(first);
  await indexer.subscribe("moves", {
    abi: transferAbi,
    watchlist: "users",
    watchlist_arguments: ["to"],
  });
  await indexer.subscribe("held", {
    dataset: "reads",
    hex: true,
    abi: balanceOf,
    after_subscription: "Moves",
    arguments: { owner: "$to" },
  });
  await sql.unsafe(`
    create table seen (block bigint, owner text, primary key (block, owner));
    create function see(bigint, bigint, bigint) returns void language sql as $$
      insert into seen select block_number, owner from evm_decoded.held_call_balance_of
      where block_number between $2 and $3 $$;
    insert into evm.handlers (name, subscriptions, function, tables) values ('see', '{held}', 'see', '{seen}')`);
  const runner = indexer.start();

  const rowsOf = (from) =>
    from.rows(
      "select block_number as block, owner, out_balance as balance from evm_decoded.held_call_balance_of order by 1, 2",
    );
  async function expectReadsOf(...owners) {
    const expected = new Map();
    for (const { args, blockNumber } of await anvil.client.getContractEvents({
      ...coin,
      fromBlock: 0n,
    })) {
      const owner = args.to.toLowerCase();
      const balance = await anvil.client.readContract({
        ...coin,
        functionName: "balanceOf",
        args: [owner],
        blockNumber,
      });
      if (owners.includes(owner))
        expected.set(`${blockNumber} ${owner}`, {
          block: Number(blockNumber),
          owner,
          balance: Number(balance),
        });
    }
    const rows = [...expected.keys()].sort().map((key) => expected.get(key));
    await eventually(() => rowsOf(indexer)).toEqual(rows);
    await eventually(() => indexer.rows("table seen order by 1, 2")).toEqual(
      rows.map(({ block, owner }) => ({ block, owner })),
    );
    return rows;
  }

  await expectReadsOf(first);
  await join(second);
  expect(await expectReadsOf(first, second)).toHaveLength(3);
  // Two matches asked for the same call, and the late member repeated none.
  expect(node.callsTo("eth_call")).toHaveLength(3);

  await anvil.write(coin, "mint", [first, 100n]);
  await expectReadsOf(first, second);
  await anvil.reorg(1);
  await anvil.write(coin, "mint", [first, 7n]);
  await expectReadsOf(first, second);
  await sql`delete from evm.watchlist_addresses where address = ${first}`;
  const rows = await expectReadsOf(second);
  await expect(sql`delete from evm.subscriptions where name = 'moves'`).rejects.toThrow(
    "held reads after 'moves'",
  );

  await anvil.mine(70);
  await sql`call evm.wait('held')`;
  await runner.kill();
  await indexer.runUntilIdle();
  const [folder, copy] = [temporaryFolder(), createIndexer(await newDatabase())];
  for (const [command, { databaseUrl }] of [
    ["export", indexer],
    ["import", copy],
  ]) {
    expect(await runCli([command, folder], { databaseUrl })).toMatchObject({ code: 0 });
  }
  expect(await rowsOf(copy)).toEqual(rows);
  expect(await indexer.rows("select * from evm.validate(31337, 0, 10)")).toEqual([]);
});

test("a subscription to reads that cannot work is refused", async ({ indexer }) => {
  await indexer.addChain(1);
  await indexer.subscribe("moves", { abi: transferAbi });
  await indexer.subscribe("heads", { dataset: "blocks" });
  const reads = {
    dataset: "reads",
    abi: balanceOf,
    after_subscription: "moves",
    arguments: { owner: "$to" },
  };
  for (const [change, message] of [
    [{ abi: null }, "needs an abi"],
    [{ every_blocks: 5 }, "either every_blocks or after_subscription"],
    [{ dataset: "logs" }, "cannot use every_blocks or after_subscription"],
    [{ after_subscription: "move" }, "no subscription to the blocks of chain 1"],
    [{ after_subscription: "heads" }, "name no contract"],
    [{ arguments: null }, "does not give the inputs of balanceOf(address)"],
    [{ arguments: { owner: "$too" } }, "has no match with such columns"],
    [{ arguments: { owner: "0x12" } }, "is not a valid address"],
    [{ arguments: { owner: "$to", spender: "$to" } }, "has an input 'spender'"],
    [{ abi: "function burn(uint256)" }, "no view function"],
  ]) {
    await expect(indexer.subscribe("held", { ...reads, ...change })).rejects.toThrow(message);
  }
});

test("an open edit keeps out the landings of the reads that follow it", async ({
  indexer,
  sql,
}) => {
  await indexer.addChain(1);
  await indexer.subscribe("moves", { abi: transferAbi });
  await indexer.subscribe("other", { abi: transferAbi });
  const reads = { dataset: "reads", abi: balanceOf, arguments: { owner: "$to" } };
  await indexer.subscribe("held", { ...reads, after_subscription: "moves" });
  await sql.begin(async (edit) => {
    await edit`update evm.subscriptions set address = ${`{${token}}`} where name = 'moves'`;
    expect(
      await indexer.rows(
        "select name from evm_private.locks where name like 'subscription %' for key share skip locked",
      ),
    ).toEqual([{ name: "subscription other" }]);
  });
});
