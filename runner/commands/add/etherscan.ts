import { parseQuantity } from "../../rpc/protocol/quantities.ts";
import {
  addressesIn,
  fields,
  openApi,
  parseJson,
  type Service,
  type ServiceOptions,
} from "./services.ts";

export function etherscan(key: string, options: ServiceOptions): Service {
  const api = openApi(
    {
      variable: "EVM_ETHERSCAN_URL",
      url: "https://api.etherscan.io/v2/api",
      key,
      isRateLimit: ({ body }) => body.status === "0" && /rate limit/i.test(String(body.result)),
    },
    options,
  );

  async function ask(query: Record<string, string>) {
    const chainid = String(options.chainId);
    const reply = await api.get("", { chainid, module: "contract", ...query, apikey: key });
    const { status, message, result } = reply.body;
    if (status === "1" && Array.isArray(result)) return fields(result[0]);
    if ([message, result].includes("No data found")) return {};
    // Failures come with HTTP 200.
    throw api.failure(reply, typeof result === "string" ? result : message);
  }

  return {
    name: "Etherscan",
    async contract(address) {
      const found = await ask({ action: "getsourcecode", address });
      // For a contract that is not verified, it is a sentence.
      const abi = parseJson(found.ABI);
      if (!Array.isArray(abi)) return undefined;
      const implementations = addressesIn([found.Implementation]);
      const isResolved = found.Proxy !== "1" || implementations.length > 0;
      return { abi, implementations: isResolved ? implementations : undefined };
    },
    async deployment(address) {
      const found = await ask({ action: "getcontractcreation", contractaddresses: address });
      return String(found.txHash).startsWith("GENESIS") ? 0n : parseQuantity(found.blockNumber);
    },
  };
}
