import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import process from "node:process";
import { createInterface } from "node:readline";
import {
  createTestClient,
  encodeDeployData,
  encodeFunctionData,
  type Hex,
  http,
  publicActions,
  walletActions,
} from "viem";
import { quantity } from "./block-source.ts";
import type { Contract } from "./contracts.ts";
import { type Json, RpcFailure, type RpcNode } from "./rpc-server.ts";

export type Anvil = Awaited<ReturnType<typeof startAnvil>>;
export type Deployed = Contract & { address: Hex };
type Sending = { from?: Hex; value?: bigint };

// The package's own launcher is a Node script, whose death would leave anvil running.
function anvilProgram() {
  const { platform, arch } = process;
  const name = `@foundry-rs/anvil-${platform}-${arch === "x64" ? "amd64" : arch}`;
  const file = platform === "win32" ? "anvil.exe" : "anvil";
  return createRequire(import.meta.url).resolve(`${name}/bin/${file}`);
}

/** Starts anvil on a free port. Each transaction is mined at once. The caller stops it. */
export async function startAnvil({ chainId = 31337, flags = [] as string[] } = {}) {
  const args = ["--host=127.0.0.1", "--port=0", `--chain-id=${chainId}`, ...flags];
  const child = spawn(anvilProgram(), args, { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  let host: string | undefined;
  for await (const line of createInterface(child.stdout)) {
    host = /Listening on (\S+)/.exec(line)?.[1];
    if (host) break;
  }
  if (!host) throw new Error("anvil ended before it listened");
  child.stdout.resume();
  const url = `http://${host}`;

  async function request(method: string, ...params: Json[]): Promise<Json> {
    const response = await fetch(url, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    });
    const { result, error }: Json = await response.json();
    if (error) throw new RpcFailure(error.code, error.message, error.data);
    return result;
  }
  const accounts: Hex[] = await request("eth_accounts");

  /** Resolves to the receipt. The gas is fixed, so that a call that reverts is mined too. */
  function send({ from = accounts[0], value = 0n, ...rest }: Sending & { to?: Hex; data?: Hex }) {
    const transaction = { ...rest, from, value: quantity(value), gas: quantity(5_000_000) };
    return request("eth_sendTransactionSync", transaction);
  }

  return {
    url,
    wsUrl: `ws://${host}`,
    chainId,
    accounts,
    request,
    send,
    client: createTestClient({ mode: "anvil", transport: http(url), cacheTime: 0 })
      .extend(publicActions)
      .extend(walletActions),
    /** For `serveRpc`, to count or bend anvil's answers. */
    node: {
      answer: ({ method, params }) =>
        request(method, ...params).catch((error) => {
          // A runner may still be asking when the test ends.
          throw child.killed ? new RpcFailure(-32603, "anvil has stopped") : error;
        }),
    } as RpcNode,
    head: async () => Number(await request("eth_blockNumber")),
    mine: (count = 1) => request("anvil_mine", quantity(count)),
    /** Replaces the last `depth` blocks with as many empty ones. */
    reorg: (depth: number) => request("anvil_reorg", depth, []),

    async deploy(contract: Contract, args: unknown[] = [], options?: Sending): Promise<Deployed> {
      const receipt = await send({ ...options, data: encodeDeployData({ ...contract, args }) });
      return { ...contract, address: receipt.contractAddress };
    },
    write(
      { address, abi }: Deployed,
      functionName: string,
      args: unknown[] = [],
      options?: Sending,
    ) {
      return send({
        ...options,
        to: address,
        data: encodeFunctionData({ abi, functionName, args }),
      });
    },
    async stop() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}
