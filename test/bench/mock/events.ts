import { hash } from "node:crypto";
import { toEventSelector } from "viem";
import type { LogContent } from "./templates.ts";

/** The events that the workloads index. */
export const signatures = {
  transfer: "Transfer(address indexed from, address indexed to, uint256 value)",
  pairCreated:
    "PairCreated(address indexed token0, address indexed token1, address pair, uint256 serial)",
  swap: "Swap(address indexed sender, uint256 paid, uint256 received, address indexed to)",
};

export const topics = {
  transfer: toEventSelector(signatures.transfer),
  pairCreated: toEventSelector(signatures.pairCreated),
  swap: toEventSelector(signatures.swap),
};

export const zeroAddress = `0x${"0".repeat(40)}`;

/** An address that is always the same for a label. */
export const addressOf = (label: string): string => `0x${hash("sha1", label)}`;

/** The ABI encoding of addresses and unsigned integers. */
export const words = (...values: (string | number | bigint)[]): string =>
  `0x${values.map((value) => value.toString(16).replace("0x", "").padStart(64, "0")).join("")}`;

const wordAt = (hex: string, index: number): string => hex.slice(2 + 64 * index, 66 + 64 * index);
export const addressAt = (hex = "", index = 0): string => `0x${wordAt(hex, index).slice(24)}`;
export const integerAt = (hex: string, index = 0): bigint => BigInt(`0x${wordAt(hex, index)}`);

export type Transfer = { token: string; from: string; to: string; value: bigint };

export const transferLog = ({ token, from, to, value }: Transfer): LogContent => ({
  address: token,
  topics: [topics.transfer, words(from), words(to)],
  data: words(value),
});

/** The ERC-20 transfer in a log. ERC-721 shares the first topic, but has four. */
export function readTransfer(log: LogContent): Transfer | undefined {
  if (log.topics[0] !== topics.transfer || log.topics.length !== 3) return undefined;
  return {
    token: log.address,
    from: addressAt(log.topics[1]),
    to: addressAt(log.topics[2]),
    value: integerAt(log.data),
  };
}
