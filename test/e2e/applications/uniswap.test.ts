import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { formatUnits, getAddress, parseAbi, parseEther } from "viem";
import { expect } from "vitest";
import { tokenContract } from "../../support/contracts.ts";
import { eventually, test } from "../../support/indexer.ts";
import { projectRoot } from "../../support/requirements.ts";

function uniswap(name) {
  const { abi, bytecode } = createRequire(import.meta.url)(`@uniswap/v2-core/build/${name}.json`);
  return { abi, bytecode: `0x${bytecode}` };
}

test("examples/uniswap-v2.sql equals the node after a reorg", async ({ anvil, indexer, sql }) => {
  const { client } = anvil;
  const [owner, user, stranger] = anvil.accounts;
  const factory = await anvil.deploy(uniswap("UniswapV2Factory"), [owner]);
  const tokens = [];
  for (const _ of [1, 2, 3]) tokens.push(await anvil.deploy(tokenContract()));
  const read = (contract, functionName, args = [], blockNumber = undefined) =>
    client.readContract({ ...contract, functionName, args, blockNumber });
  const tokenOf = async (pool, name) => {
    const address = await read(pool, name);
    return tokens.find((token) => getAddress(token.address) === address);
  };

  async function openPool(a, b) {
    await anvil.write(factory, "createPair", [a.address, b.address]);
    const address = (await read(factory, "getPair", [a.address, b.address])).toLowerCase();
    const pool = { ...uniswap("UniswapV2Pair"), address };
    for (const token of [a, b]) await anvil.write(token, "mint", [address, parseEther("1000")]);
    await anvil.write(pool, "mint", [owner]);
    return pool;
  }
  async function swap(pool, to, ether) {
    await anvil.write(await tokenOf(pool, "token0"), "mint", [pool.address, parseEther(ether)]);
    await anvil.request("evm_increaseTime", 1500);
    const { status } = await anvil.write(pool, "swap", [0n, parseEther(ether) / 2n, to, "0x"]);
    expect(status).toBe("0x1");
  }

  const pools = [await openPool(tokens[0], tokens[1])];
  for (const ether of ["1", "7", "3"]) await swap(pools[0], user, ether);
  await indexer.addChain(anvil.chainId, anvil.url);
  await sql.unsafe(
    fs
      .readFileSync(path.join(projectRoot, "examples/uniswap-v2.sql"), "utf8")
      .replaceAll(", 1, true, 10000835", ", 31337, true, 0")
      .replace(/0x5C69\w+/, factory.address)
      .replace("7200", "5"),
  );
  await indexer.startAndWait();
  pools.push(await openPool(tokens[1], tokens[2]));
  await swap(pools[1], stranger, "2");
  await indexer.insert("evm.watchlist_addresses", { watchlist: "users", address: user });

  const kept = await anvil.head();
  await swap(pools[0], user, "50");
  await openPool(tokens[0], tokens[2]);
  await indexer.reaches("shares", await anvil.head());
  await eventually(() => indexer.count("evm_decoded.mine_swap")).toBe(4);
  await anvil.reorg((await anvil.head()) - kept);
  await swap(pools[1], user, "4");
  const head = await anvil.head();
  for (const name of ["pool", "shares", "mine"]) await indexer.reaches(name, head);
  for (const name of ["factory", "pool", "mine"]) await sql.unsafe(`call evm.wait('${name}')`);

  const reserves = await Promise.all(
    pools.map(async (pool) => {
      const [reserve0, reserve1] = (await read(pool, "getReserves")).map((amount) =>
        formatUnits(BigInt(amount), 18),
      );
      return { pair: pool.address, symbol0: "TEST", symbol1: "TEST", reserve0, reserve1 };
    }),
  );
  await eventually(() =>
    indexer.rows("select pair, symbol0, symbol1, reserve0::text, reserve1::text from pools"),
  ).toEqual(reserves);

  const logsOf = (event) => client.getLogs({ events: parseAbi([event]), fromBlock: 0n });
  const prices = new Map();
  for (const { address, args, blockNumber } of await logsOf("event Sync(uint112 a, uint112 b)")) {
    const { timestamp } = await client.getBlock({ blockNumber });
    const key = `${timestamp - (timestamp % 3600n)} ${address}`;
    prices.set(key, [...(prices.get(key) ?? []), Number(args.b) / Number(args.a)]);
  }
  const near = (price) => expect.closeTo(price, 9);
  expect(prices.size).toBeGreaterThan(2);
  expect(
    await indexer.rows(`
      select extract(epoch from bucket)::bigint || ' ' || pair as key, open, high, low, close
      from evm_decoded.candles order by 1`),
  ).toEqual(
    [...prices.keys()].sort().map((key) => {
      const all = prices.get(key);
      const [high, low] = [Math.max(...all), Math.min(...all)].map(near);
      return { key, open: near(all[0]), high, low, close: near(all.at(-1)) };
    }),
  );

  const supplies = [];
  for (let block = 0; block <= head; block += 5) {
    for (const pool of pools) {
      if (!(await client.getCode({ address: pool.address, blockNumber: BigInt(block) }))) continue;
      supplies.push(
        `${block} ${pool.address} ${await read(pool, "totalSupply", [], BigInt(block))}`,
      );
    }
  }
  const sampled = await indexer.rows(
    "select concat_ws(' ', block_number, address, out_supply) as line from evm_decoded.shares_call_total_supply",
  );
  expect(sampled.map(({ line }) => line).sort()).toEqual(supplies.sort());

  const swaps = await logsOf(
    "event Swap(address indexed sender, uint256 a, uint256 b, uint256 c, uint256 d, address indexed to)",
  );
  const mine = swaps
    .filter(({ args }) => args.to === getAddress(user))
    .map((log) => log.transactionHash);
  const stored = await indexer.rows(
    "select tx_hash from evm_decoded.mine_swap order by block_number",
  );
  expect(stored.map(({ tx_hash }) => tx_hash)).toEqual(mine);

  const mirror = new Map();
  for (const { action, key, data } of await indexer.rows(
    "select * from evm.read_feed('my_swaps')",
  )) {
    if (action === "insert") mirror.set(key, data.tx_hash);
    else mirror.delete(key);
  }
  expect([...mirror.values()].sort()).toEqual(mine.sort());
});
