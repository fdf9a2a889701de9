import { randomBytes } from "node:crypto";
import process from "node:process";
import { concat, getAddress, type Hex, parseAbi } from "viem";
import { expect, onTestFinished, vi } from "vitest";
import { command } from "../../runner/commands/add.ts";
import { parseArguments } from "../../runner/commands/arguments.ts";
import type { Anvil } from "../support/anvil.ts";
import { runCli } from "../support/cli.ts";
import { serveContractServices } from "../support/contract-services.ts";
import { compile, tokenContract } from "../support/contracts.ts";
import { type Indexer, test } from "../support/indexer.ts";
import { RpcFailure } from "../support/rpc-server.ts";

const proxies = () =>
  compile(`
    pragma solidity ^0.8.0;

    abstract contract Forwarder {
      function target() internal view virtual returns (address);
      fallback(bytes calldata input) external returns (bytes memory output) {
        bool ok;
        (ok, output) = target().delegatecall(input);
        require(ok);
      }
    }
    contract SlotProxy is Forwarder {
      event Upgraded(address indexed implementation);
      address immutable to;
      constructor(bytes32 slot, address stored) {
        to = stored;
        assembly { sstore(slot, stored) }
        emit Upgraded(stored);
      }
      function target() internal view override returns (address) { return to; }
    }
    contract Beacon {
      address public implementation;
      constructor(address to) { implementation = to; }
    }
    contract Diamond is Forwarder {
      address[] facets;
      constructor(address[] memory all) { facets = all; }
      function facetAddresses() external view returns (address[] memory) { return facets; }
      function target() internal view override returns (address) { return facets[0]; }
    }
    contract Safe is Forwarder {
      address public masterCopy;
      constructor(address to) { masterCopy = to; }
      function target() internal view override returns (address) { return masterCopy; }
    }
  `);

const slots = {
  erc1967: "0x360894a13ba1a3210667c828492db98dca3e2076cc3735a920a3ca505d382bbc",
  beacon: "0xa3f0ad74e5423aebfd80d3ef4346578335a9a72aeaee59ff6cb3582b35133d50",
  zeppelin: "0x7050c9e0f4ca769c69bd3a8ef740bc37934f8e2c036e5a723fd8ee048ed3f8c3",
  erc1822: "0xc5f16f0fcc639fa48a6947836d9850f504798523bf8c9a3a87d5876cf622bcf7",
};
const transferEvent = "event Transfer(address indexed from, address indexed to, uint256 value)";
const [one, two] = ["1", "2"].map((digit) => `0x${digit.repeat(40)}` as Hex);
const abiOf = (name: string) => parseAbi([`event ${name}()`]);

/** The services, and the command run in this process, which is much quicker than starting it. */
async function start({ databaseUrl }: Indexer) {
  const services = await serveContractServices();
  for (const [name, value] of Object.entries(services.env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());

  async function add(...args: string[]) {
    const logged: string[] = [];
    const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
    try {
      await command.execute({
        ...parseArguments(command, args),
        signal: new AbortController().signal,
        log: (level, message) => logged.push(`${level} ${message}`),
        database: async () => ({ url: databaseUrl }),
      });
      const sql = write.mock.calls.join("");
      const fromBlock = /}', (\w+),/.exec(sql)[1];
      return { sql, fromBlock, events: sql.match(/(?<=event )\w+/g), log: logged.join("\n") };
    } finally {
      write.mockRestore();
    }
  }
  return { ...services, add };
}

async function deployToken(anvil: Anvil) {
  await anvil.send({ to: one });
  await anvil.mine(5);
  const token = await anvil.deploy(tokenContract());
  const block = await anvil.head();
  await anvil.mine(4);
  return { token, block };
}

test("from a proxy's address to its decoded rows", async ({ indexer, anvil }) => {
  const { sourcify, etherscan, env } = await serveContractServices();
  const { token } = await deployToken(anvil);
  const proxy = await anvil.deploy(proxies().SlotProxy, [slots.erc1967, token.address]);
  const block = await anvil.head();
  await anvil.write({ ...token, address: proxy.address }, "mint", [one, 7n]);
  sourcify.set(proxy.address, { abi: proxy.abi, isLost: true });
  etherscan.set(token.address, { abi: token.abi });

  const args = ["add", "Coin", proxy.address, "--rpc", anvil.url];
  const { stdout, stderr } = await runCli(args, { databaseUrl: indexer.databaseUrl, env });
  expect(stderr).toMatch(/evm_decoded.coin_transfer, evm_decoded.coin_upgraded\n.*"pg-evm run"/);
  expect(stdout).toBe(`insert into evm.subscriptions (name, chain_id, hex, address, from_block, abi)
values ('coin', 31337, true, '{${getAddress(proxy.address)}}', ${block},
        '${transferEvent}
         event Upgraded(address indexed implementation)');
`);
  expect(await indexer.count("evm.rpc_usage")).toBeGreaterThan(0);
  await indexer.runUntilIdle();
  expect(await indexer.rows(`select "to", value from evm_decoded.coin_transfer`)).toEqual([
    { to: one, value: 7 },
  ]);
  expect(await indexer.count("evm_decoded.coin_upgraded")).toBe(1);
});

test("the node shows what a proxy that is not verified runs", async ({ indexer, anvil }) => {
  const { add, sourcify } = await start(indexer);
  await indexer.addChain(anvil.chainId, anvil.url);
  const { SlotProxy, Beacon, Diamond, Safe } = proxies();
  sourcify.set(one, { abi: abiOf("One") });
  const beacon = await anvil.deploy(Beacon, [one]);
  const clone = concat([
    "0x3d602d80600a3d3981f3363d3d373d3d3d363d73",
    one,
    "0x5af43d82803e903d91602b57fd5bf3",
  ]);
  const deployed = [
    await anvil.deploy(SlotProxy, [slots.zeppelin, one]),
    await anvil.deploy(SlotProxy, [slots.erc1822, one]),
    await anvil.deploy(SlotProxy, [slots.beacon, beacon.address]),
    await anvil.deploy(Safe, [one]),
    await anvil.deploy({ abi: [], bytecode: clone }),
  ];
  const print = (address, ...more) => add("a", address, "--print", "--from-block=0", ...more);
  for (const { address } of deployed) expect((await print(address)).events).toEqual(["One"]);

  const { address } = await anvil.deploy(Diamond, [[one, two]]);
  await expect(print(address)).rejects.toThrow(`no ABI was found for ${two}, an implementation`);
  expect((await print(address, "--event=one")).log).toContain(`warn no ABI was found for ${two}`);
  sourcify.set(two, { abi: abiOf("Two") });
  expect((await print(address)).events).toEqual(["One", "Two"]);
  expect(await indexer.count("evm.subscriptions")).toBe(0);
});

test("the start is never later than the deployment", async ({ indexer, anvil, serve }) => {
  const { add, sourcify, etherscan } = await start(indexer);
  const node = await serve(anvil.node);
  await indexer.addChain(anvil.chainId, node.url);
  const { token, block } = await deployToken(anvil);
  const later = await anvil.deploy(tokenContract());
  const laterBlock = await anvil.head();
  const startOf = async (...addresses) =>
    Number((await add("a", ...addresses, "--print")).fromBlock);

  sourcify.set(later.address, { abi: token.abi });
  sourcify.set(token.address, { abi: token.abi, block: block + 2 });
  expect(await startOf(later.address, token.address)).toBe(block);
  await expect(startOf(one)).rejects.toThrow(`${one} has no code on chain 31337`);

  let forget: (method: string) => string;
  sourcify.set(token.address, { abi: token.abi });
  let oldest = laterBlock - 1;
  for (const method of ["eth_getCode", "eth_getTransactionCount"]) {
    node.intercept(method, (call, next) =>
      Number(call.params[1]) < oldest ? forget(method) : next(),
    );
  }
  forget = () => {
    throw new RpcFailure(-32000, "missing trie node 1234 (path ) state is not available");
  };
  expect(await startOf(later.address)).toBe(laterBlock);
  await expect(startOf(token.address)).rejects.toThrow(/state before block .* --from-block/);

  forget = (method) => (method === "eth_getCode" ? "0x" : "0x0");
  for (oldest of [laterBlock - 1, laterBlock]) {
    await expect(startOf(token.address)).rejects.toThrow(`state before block ${oldest}`);
  }
  etherscan.set(token.address, { abi: token.abi, block });
  expect(await startOf(token.address)).toBe(block);
});

test("without a node the services decide, and their failures are told", async ({ indexer }) => {
  const { add, sourcify, etherscan, faults, requests } = await start(indexer);
  const print = () => add("a", one, "--chain", "Arbitrum One", "--print");
  await expect(print()).rejects.toThrow("Sourcify does not have it; Etherscan does not have it");
  expect(requests).toEqual([
    expect.stringContaining("/42161/"),
    expect.stringContaining("=42161&"),
  ]);

  etherscan.set(one, { abi: abiOf("One"), implementation: two, block: 12 });
  etherscan.set(two, { abi: abiOf("Two"), implementation: one });
  faults.sourcify.push([429, {}], [500, { message: "down" }]);
  faults.etherscan.push([200, { status: "0", result: "Max rate limit reached" }]);
  expect(await print()).toMatchObject({ events: ["One", "Two"], fromBlock: "12" });

  vi.stubEnv("EVM_ETHERSCAN_KEY", "wr0ng-key");
  faults.sourcify.push([404, "<html>"]);
  await expect(print()).rejects.toThrow(
    "Sourcify failed: its reply (HTTP 404) is not that of its API; Etherscan failed: Invalid API Key *** [2J.",
  );

  vi.stubEnv("EVM_ETHERSCAN_KEY", "");
  await expect(print()).rejects.toThrow("EVM_ETHERSCAN_KEY is not set");
  sourcify.set(one, { abi: abiOf("One"), block: 1, isLost: true });
  await expect(print()).rejects.toThrow("Sourcify cannot tell what");
});

test("events are chosen by name, and odd names stay text", async ({ indexer, sql }) => {
  const { add, sourcify } = await start(indexer);
  await indexer.addChain(1);
  const nested =
    "event BigOrder((address maker, uint8[2] sides)[] orders, bytes indexed) anonymous";
  const name = "'); drop table evm.logs; --\\\u001b";
  const odd = { type: "event", name: "Odd", inputs: [{ name, type: "bool" }] };
  const order = {
    type: "event",
    name: "BigOrder",
    anonymous: true,
    inputs: [
      parseAbi(["event A((address maker, uint8[2] sides)[] orders)"])[0].inputs[0],
      { type: "bytes", indexed: true },
    ],
  };
  sourcify.set(one, { abi: [...parseAbi([transferEvent]), order, odd], block: 3 });

  const chosen = await add(
    "a",
    one,
    "--event",
    "big_order",
    "--event",
    "Transfer(address, address, uint256)",
  );
  expect(chosen.sql).toContain(`'${transferEvent}\n         ${nested}'`);
  await expect(add("a", one)).rejects.toThrow("subscription a exists already");
  await expect(add("b", one, "--event=Odd,Swap")).rejects.toThrow('no event "Swap"');

  const printed = await add("b", one, "--print");
  expect(printed.sql).not.toMatch(/[^\n -~]/);
  await sql.unsafe(printed.sql);
  const [{ abi }] = await sql`select abi::jsonb from evm.subscriptions where name = 'b'`;
  expect(abi).toEqual([transferEvent, nested, odd]);
});

test("a manager adds from a file, and nobody is asked", async ({ indexer, sql }) => {
  const { env, requests } = await serveContractServices();
  await indexer.addChain(1);
  await indexer.addChain(10);
  const username = `manager_${randomBytes(4).toString("hex")}`;
  await sql.unsafe(`create role ${username} login; select evm.grant_manage('${username}')`);
  const databaseUrl = Object.assign(new URL(indexer.databaseUrl), { username }).href;
  const input = `\uFEFF${JSON.stringify({ abi: tokenContract().abi })}`;
  const add = (...args) =>
    runCli(["add", "a", one, "--abi=-", ...args], { databaseUrl, env, input });

  expect((await add("--chain=Optimism", "--from-block=19,000,000")).stderr).toContain("a_transfer");
  expect(
    await indexer.rows("select chain_id, from_block, hex, abi from evm.subscriptions"),
  ).toEqual([{ chain_id: 10, from_block: 19_000_000, hex: true, abi: transferEvent }]);
  expect(requests).toEqual([]);
  expect((await add("--chain=1", "--print")).stderr).toMatch(
    /cannot find the block .*this role may not use the endpoints; Sourcify does not/,
  );
});

test("a wrong command line is explained", async ({ indexer }) => {
  const { add } = await start(indexer);
  await expect(add(one, two)).rejects.toThrow("give a NAME");
  await expect(add("a")).rejects.toThrow("ADDRESS is missing");
  await expect(add("a", "0x12")).rejects.toThrow("has 2 hex digits");
  await expect(add("a", one)).rejects.toThrow("evm.chains is empty, so give --rpc");
  await expect(add("a", one, "--chain=mainet")).rejects.toThrow("is no chain's name");
  await expect(add("a", one, "--chain=1")).rejects.toThrow("chain 1 is not in evm.chains");
});
