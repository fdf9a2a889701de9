import { parseQuantity } from "../../rpc/protocol/quantities.ts";
import {
  addressesIn,
  fields,
  openApi,
  type Reply,
  type Service,
  type ServiceOptions,
} from "./services.ts";

export function sourcify(options: ServiceOptions): Service {
  const api = openApi(
    { variable: "EVM_SOURCIFY_URL", url: "https://sourcify.dev/server" },
    options,
  );
  const asked = new Map<string, Promise<Reply["body"] | undefined>>();

  async function ask(address: string) {
    const reply = await api.get(`/v2/contract/${options.chainId}/${address}`, {
      fields: "abi,deployment,proxyResolution",
    });
    const { status, body } = reply;
    if (status === 200 && Array.isArray(body.abi)) return body;
    // Any other 404 is from a wrong base URL.
    if (status === 404 && body.match === null) return undefined;
    throw api.failure(reply, body.message);
  }

  function lookUp(address: string) {
    if (!asked.has(address)) asked.set(address, ask(address));
    return asked.get(address);
  }

  return {
    name: "Sourcify",
    async contract(address) {
      const body = await lookUp(address);
      if (!body) return undefined;
      const { isProxy, implementations } = fields(body.proxyResolution);
      const listed = Array.isArray(implementations) ? implementations : [];
      const found = addressesIn(listed.map((item) => fields(item).address));
      const isResolved = isProxy === false || found.length > 0;
      return { abi: body.abi as unknown[], implementations: isResolved ? found : undefined };
    },
    deployment: async (address) =>
      parseQuantity(fields((await lookUp(address))?.deployment).blockNumber),
  };
}
