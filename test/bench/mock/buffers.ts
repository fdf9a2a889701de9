// Fresh memory costs a page fault for every 4 kB, which is more than filling it does.

import { Buffer } from "node:buffer";
import { memoize } from "../shared.ts";

const smallestPooled = 1 << 14;
const lent = new WeakSet<ArrayBufferLike>();
const freeOfSize = memoize((_size: number): ArrayBufferLike[] => []);

/** A buffer with arbitrary contents. */
export function borrow(size: number): Buffer {
  if (size < smallestPooled) return Buffer.allocUnsafe(size);
  const capacity = 2 ** Math.ceil(Math.log2(size));
  const memory = freeOfSize(capacity).pop() ?? Buffer.allocUnsafeSlow(capacity).buffer;
  lent.add(memory);
  return Buffer.from(memory, 0, size);
}

/** Takes back those of the buffers that were borrowed. */
export function giveBack(buffers: readonly Buffer[]): void {
  for (const { buffer } of buffers) {
    if (lent.delete(buffer)) freeOfSize(buffer.byteLength).push(buffer);
  }
}
