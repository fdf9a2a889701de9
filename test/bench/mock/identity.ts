// What tells one copy of a recorded block from the next. Hashes start with scrambled bits, so
// that indexes on them fill as on a real chain, and go on to spell out their position, so that
// the node finds a block or transaction by hash without keeping a table.

/** Not a chain that any tool knows, which keeps the peers off their hosted data services. */
export const chainId = 987654;

export const quantity = (value: number | bigint): string => `0x${value.toString(16)}`;
const hex32 = (value: number): string => value.toString(16).padStart(8, "0");

/** The salt of a block's own hash; a transaction's salt is its index. */
export const blockSalt = -1;

/** Thirty-two well-mixed bits. */
export function scramble(number: number, salt: number): number {
  let bits = Math.imul(number + 1, 0x9e3779b1) ^ Math.imul(salt + 2, 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 16), 0x7feb352d);
  bits = Math.imul(bits ^ (bits >>> 15), 0x846ca68b);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** The 48 digits of a hash that are the same in every copy of a block. */
export const hashTail = (salt: number): string =>
  `${hex32(salt + 1)}5d0c8be1f7a24396c4e8017bd3a95f62e08c71b4`;

const hash = (number: number, salt: number): string =>
  `0x${hex32(scramble(number, salt))}${hex32(number >>> 0)}${hashTail(salt)}`;

export const blockHash = (number: number): string => hash(number, blockSalt);
export const transactionHash = (number: number, index: number): string => hash(number, index);
export const blockTime = (number: number): number => 1_500_000_000 + 12 * number;

/** Where a block or transaction hash points, if this chain could have made it. */
export function locate(text: string): { number: number; index: number } | undefined {
  const number = Number.parseInt(text.slice(10, 18), 16);
  const index = Number.parseInt(text.slice(18, 26), 16) - 1;
  return hash(number, index) === text.toLowerCase() ? { number, index } : undefined;
}
