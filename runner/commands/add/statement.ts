import { getAddress } from "viem/utils";
import { literal } from "../literal.ts";

export type Subscription = Readonly<{
  name: string;
  chainId: bigint;
  addresses: readonly string[];
  /** Undefined starts at the head. */
  fromBlock?: bigint;
  abi: string;
}>;

/** The INSERT, as a person would write it. */
export function insertStatement({
  name,
  chainId,
  addresses,
  fromBlock,
  abi,
}: Subscription): string {
  const list = literal(`{${addresses.map((address) => getAddress(address)).join(",")}}`);
  const events = literal(abi.replaceAll("\n", "\n         "), "\n");
  return `insert into evm.subscriptions (name, chain_id, hex, address, from_block, abi)
values (${literal(name)}, ${chainId}, true, ${list}, ${fromBlock ?? "null"},
        ${events});
`;
}
