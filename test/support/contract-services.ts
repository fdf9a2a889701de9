import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { onTestFinished } from "vitest";
import type { Json } from "./rpc-server.ts";

type Known = { abi: readonly unknown[]; block?: number; implementation?: string; isLost?: boolean };
type Answer = [status: number, body: Json];

export const etherscanKey = "K3YK3YK3YK3YK3YK3Y";

/** Sourcify and Etherscan on loopback, until the test ends. `env` points pg-evm at them. */
export async function serveContractServices() {
  const sourcify = new Map<string, Known>();
  const etherscan = new Map<string, Known>();
  /** Given before any other answer. */
  const faults: Record<"sourcify" | "etherscan", Answer[]> = { sourcify: [], etherscan: [] };
  const requests: string[] = [];

  function askSourcify(url: URL): Answer {
    const known = sourcify.get(url.pathname.split("/").at(-1));
    if (!known) return [404, { match: null }];
    const implementations = known.implementation ? [{ address: known.implementation }] : [];
    const proxyResolution = known.isLost
      ? { proxyResolutionError: { message: "no RPC" } }
      : { isProxy: implementations.length > 0, implementations };
    const deployment = { blockNumber: known.block?.toString() ?? null };
    return [200, { match: "match", abi: known.abi, deployment, proxyResolution }];
  }

  function askEtherscan({ searchParams: query }: URL): Answer {
    const failure = (result: string): Answer => [200, { status: "0", message: "NOTOK", result }];
    const key = query.get("apikey");
    if (key !== etherscanKey) return failure(`Invalid API Key ${key}\u001b[2J`);
    const known = etherscan.get(query.get("address") ?? query.get("contractaddresses"));
    if (query.get("action") === "getcontractcreation") {
      if (known?.block === undefined) return failure("No data found");
      return [200, { status: "1", result: [{ blockNumber: `${known.block}`, txHash: "0x01" }] }];
    }
    const ABI = known ? JSON.stringify(known.abi) : "Contract source code not verified";
    const Implementation = known?.implementation ?? "";
    return [
      200,
      { status: "1", result: [{ ABI, Proxy: Implementation ? "1" : "0", Implementation }] },
    ];
  }

  const server = http.createServer((request, response) => {
    const url = new URL(request.url, "http://127.0.0.1");
    requests.push(request.url);
    const [status, body] = url.pathname.startsWith("/sourcify/v2/contract/")
      ? (faults.sourcify.shift() ?? askSourcify(url))
      : (faults.etherscan.shift() ?? askEtherscan(url));
    response.writeHead(status, { "retry-after": "0" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());

  const base = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const env = {
    EVM_SOURCIFY_URL: `${base}/sourcify/`,
    EVM_ETHERSCAN_URL: `${base}/etherscan`,
    EVM_ETHERSCAN_KEY: etherscanKey,
  };
  return { sourcify, etherscan, faults, requests, env };
}
