import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";
import { createInterface } from "node:readline";
import {
  createTestClient,
  encodeFunctionData,
  type Hex,
  http,
  parseAbi,
  walletActions,
} from "viem";
import { anvil } from "viem/chains";

const require = createRequire(import.meta.url);
const abi = parseAbi([
  "function transfer(address to, uint256 value)",
  "function scatter(address[] people, uint256 count, uint256 seed)",
]);

/** Starts anvil, a development node, on a free port. It ends when `signal` aborts. */
export async function startAnvil(signal: AbortSignal): Promise<string> {
  // The package's own launcher is a Node script, whose end would leave anvil running.
  const { platform, arch } = process;
  const name = `@foundry-rs/anvil-${platform}-${arch === "x64" ? "amd64" : arch}`;
  const program = require.resolve(`${name}/bin/anvil${platform === "win32" ? ".exe" : ""}`);
  const child = spawn(program, ["--port=0"], { signal, stdio: ["ignore", "pipe", "inherit"] });
  child.on("error", () => {});
  await once(child, "spawn");

  for await (const line of createInterface(child.stdout)) {
    const host = /Listening on (\S+)/.exec(line)?.[1];
    if (!host) continue;
    setImmediate(() => child.stdout.resume());
    return `http://${host}`;
  }
  throw new Error("anvil ended before it listened");
}

/** Deploys Token.sol. Each payment is mined at once, in a block of its own. */
export async function deployToken(url: string) {
  const client = createTestClient({ mode: "anvil", chain: anvil, transport: http(url) }).extend(
    walletActions,
  );
  const [owner, ...people] = (await client.getAddresses()) as [Hex, Hex, ...Hex[]];
  const send = (data: Hex, to?: Hex) =>
    client.request<{
      Parameters: [object];
      ReturnType: { contractAddress: Hex; blockNumber: Hex };
    }>({ method: "eth_sendTransactionSync", params: [{ from: owner, to, data, gas: "0x400000" }] });
  const { contractAddress: address } = await send(compileToken());

  return {
    address,
    async pay(value: bigint): Promise<number> {
      const args = [people[0], value] as const;
      const receipt = await send(
        encodeFunctionData({ abi, functionName: "transfer", args }),
        address,
      );
      return Number(receipt.blockNumber);
    },
    async scatter(count: number, seed: number): Promise<void> {
      const args = [people, BigInt(count), BigInt(seed)] as const;
      await send(encodeFunctionData({ abi, functionName: "scatter", args }), address);
    },
    /** Replaces the newest block with an empty one. */
    async reorg(): Promise<void> {
      await client.request<{ Parameters: [number, []]; ReturnType: null }>({
        method: "anvil_reorg",
        params: [1, []],
      });
    },
  };
}

function compileToken(): Hex {
  const content = fs.readFileSync(new URL("Token.sol", import.meta.url), "utf8");
  const input = {
    language: "Solidity",
    sources: { "Token.sol": { content } },
    settings: { evmVersion: "cancun", outputSelection: { "*": { "*": ["evm.bytecode.object"] } } },
  };
  const output = JSON.parse(require("solc").compile(JSON.stringify(input)));
  return `0x${output.contracts["Token.sol"].Token.evm.bytecode.object}`;
}
