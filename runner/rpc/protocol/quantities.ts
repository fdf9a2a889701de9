import type { Hex } from "viem";

export function toHex(value: number | bigint): Hex {
  return `0x${value.toString(16)}`;
}

/** Undefined unless it is a whole number that fits a Postgres bigint. */
export function parseQuantity(value: unknown): bigint | undefined {
  const text = typeof value === "number" ? String(value) : value;
  if (typeof text !== "string" || !/^(0x[0-9a-f]{1,64}|\d{1,19})$/i.test(text)) return undefined;
  return BigInt(text) < 2n ** 63n ? BigInt(text) : undefined;
}
