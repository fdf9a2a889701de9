import { existsSync } from "node:fs";
import { resolve } from "node:path";

/** A path inside the project's checkout. */
export const projectPath = (...parts: string[]): string =>
  resolve(import.meta.dirname, "../..", ...parts);

/** A path in the folder beside the checkout that holds the recorded blocks and the peers. */
export function sharedPath(...parts: string[]): string {
  const path = projectPath("../shared", ...parts);
  if (!existsSync(path)) throw new Error(`The benchmark reads ${path}, which does not exist.`);
  return path;
}

/** Remembers a function's result for each argument. */
export function memoize<Key, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const values = new Map<Key, Value>();
  return (key) => {
    if (!values.has(key)) values.set(key, compute(key));
    return values.get(key) as Value;
  };
}

/** The item at an index that wraps around. */
export const cycle = <Item>(items: readonly Item[], index: number): Item =>
  items[index % items.length] as Item;

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export const times = <Item>(length: number, make: (index: number) => Item): Item[] =>
  Array.from({ length }, (_, index) => make(index));
