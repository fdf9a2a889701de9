import type { Hex } from "viem";
import type { ChainClient } from "../rpc/protocol/types.ts";
import type { ContractCall } from "./plan.ts";

/** Where Multicall3 is on nearly every chain. */
export const multicall: Hex = "0xca11bde05977b3631167028862be2a173976ca11";
const nobody: Hex = "0x0000000000000000000000000000000000000000";

/**
 * A plain eth_call comes from the zero address, and a batched one from Multicall3. So where the
 * node allows it, Multicall3's code runs at the zero address, behind an EIP-1167 proxy, and every
 * contract sees the caller that it would see anyway.
 */
const proxyAtZero = {
  [nobody]: { code: `0x363d3d373d3d3d363d73${multicall.slice(2)}5af43d82803e903d91602b57fd5bf3` },
};

/** What this runner has learned of batching on a chain. */
export type Batching = {
  absentThrough: number;
  presentFrom: number;
  /** Whether the node runs code that a call brings along. Undefined until a batch has shown it. */
  takesOverrides?: boolean;
  /** Without overrides: whether a contract's function has answered Multicall3 as it does nobody. */
  readonly agrees: Map<string, boolean>;
};

const learned = new WeakMap<ChainClient, Batching>();

export function batchingOf(client: ChainClient): Batching {
  const batching = learned.get(client) ?? {
    absentThrough: -1,
    presentFrom: Infinity,
    agrees: new Map(),
  };
  learned.set(client, batching);
  return batching;
}

const word = (value: number) => value.toString(16).padStart(64, "0");

/** The parameters of an eth_call of aggregate3, in which each call may fail. */
export function batchParams(
  calls: readonly ContractCall[],
  block: unknown,
  overrides: boolean,
): unknown[] {
  // By hand, because viem checks and copies each value several times, and batches come by the thousand.
  const items = calls.map(([address, input]) => {
    const digits = input.slice(2);
    const padded = digits.padEnd(Math.ceil(digits.length / 64) * 64, "0");
    return (
      address.slice(2).padStart(64, "0") + word(1) + word(96) + word(digits.length / 2) + padded
    );
  });
  let offset = 32 * items.length;
  const offsets = items.map((item) => {
    offset += item.length / 2;
    return word(offset - item.length / 2);
  });
  const data = `0x82ad56cb${word(32)}${word(items.length)}${offsets.join("")}${items.join("")}`;
  return overrides ? [{ to: nobody, data }, block, proxyAtZero] : [{ to: multicall, data }, block];
}

/** What each call returned, or undefined where it failed. Undefined if this is no such reply. */
export function readBatch(reply: unknown, count: number): (Hex | undefined)[] | undefined {
  if (typeof reply !== "string" || !/^0x[0-9a-f]*$/i.test(reply)) return undefined;
  const digits = (start: number, bytes: number) =>
    reply.slice(2 + 2 * start, 2 + 2 * (start + bytes));
  const numberAt = (start: number) => Number.parseInt(digits(start, 32), 16);
  if (numberAt(0) !== 32 || numberAt(32) !== count) return undefined;

  const outputs: (Hex | undefined)[] = [];
  for (let index = 0; index < count; index++) {
    const item = 64 + numberAt(64 + 32 * index);
    const start = item + numberAt(item + 32);
    const output = digits(start + 32, numberAt(start));
    if (output.length !== 2 * numberAt(start)) return undefined;
    outputs.push(numberAt(item) === 1 ? `0x${output}` : undefined);
  }
  return outputs;
}
