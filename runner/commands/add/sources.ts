import type { Log } from "../../log.ts";
import { etherscan } from "./etherscan.ts";
import type { Node } from "./node.ts";
import type { Service, ServiceOptions } from "./services.ts";
import { sourcify } from "./sourcify.ts";

/** Who can be asked about a contract. */
export type Sources = Readonly<{
  chainId: bigint;
  services: readonly Service[];
  /** The chain's node, or why there is none. It is contacted only when this is called. */
  node(): Promise<Node | string>;
  log: Log;
  signal: AbortSignal;
}>;

/** An answer and who gave it, or else what each service said. */
export type Inquiry<Answer> = Readonly<{ answer?: Answer; from?: string; reasons: string[] }>;

export function openServices(options: ServiceOptions): Service[] {
  const key = options.env.EVM_ETHERSCAN_KEY?.trim();
  return [sourcify(options), ...(key ? [etherscan(key, options)] : [])];
}

/** Asks the services in turn. One that fails is passed over. */
export async function askServices<Answer>(
  { services, signal }: Sources,
  question: (service: Service) => Promise<Answer | undefined>,
): Promise<Inquiry<Answer>> {
  const reasons: string[] = [];
  for (const service of services) {
    try {
      const answer = await question(service);
      if (answer !== undefined) return { answer, from: service.name, reasons };
      reasons.push(`${service.name} does not have it`);
    } catch (error) {
      signal.throwIfAborted();
      reasons.push(`${service.name} failed: ${(error as Error).message.replace(/\.$/, "")}`);
    }
  }
  if (services.length === 1) reasons.push("EVM_ETHERSCAN_KEY is not set");
  return { reasons };
}
