import type { Hex } from "viem";
import { keccak256, toRlp } from "viem/utils";
import { type Item, toMinimalHex } from "./rlp.ts";

/** `path` is the key in hex digits, without 0x. */
type Leaf = Readonly<{ path: string; value: Hex }>;

/** The root of the Merkle Patricia trie that maps each position, in RLP, to its value. */
export function orderedTrieRoot(values: readonly Hex[]): Hex {
  const leaves = values.map((value, index) => ({
    path: toRlp(toMinimalHex(index)).slice(2),
    value,
  }));
  return keccak256(toRlp(nodeOf(leaves, 0)));
}

/** No RLP key is the prefix of another, so a branch never holds a value of its own. */
function nodeOf(leaves: readonly Leaf[], depth: number): Item {
  const [first] = leaves;
  if (first === undefined) return "0x";
  if (leaves.length === 1) return [compact(first.path.slice(depth), true), first.value];

  let fork = depth;
  while (leaves.every((leaf) => leaf.path[fork] === first.path[fork])) fork++;
  if (fork > depth) {
    return [compact(first.path.slice(depth, fork), false), referenceTo(nodeOf(leaves, fork))];
  }

  const children = [..."0123456789abcdef"].map((digit) => {
    const below = leaves.filter((leaf) => leaf.path[depth] === digit);
    return referenceTo(nodeOf(below, depth + 1));
  });
  return [...children, "0x"];
}

/** A node shorter than a hash is embedded in its parent. */
function referenceTo(node: Item): Item {
  const encoded = toRlp(node, "bytes");
  return encoded.length < 32 ? node : keccak256(encoded);
}

function compact(path: string, isLeaf: boolean): Hex {
  const flag = isLeaf ? 2 : 0;
  return path.length % 2 === 1 ? `0x${flag + 1}${path}` : `0x${flag}0${path}`;
}
