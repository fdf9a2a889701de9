import { Buffer, isAscii } from "node:buffer";

/**
 * Frees the memory of a buffer that will not be used again, unless it is part of a larger one.
 * Left to the collector, such buffers pile up by the hundred megabytes and cause full collections.
 */
export function release(bytes: Buffer): void {
  // Node 20 has no `transfer`.
  const memory = bytes.buffer as ArrayBufferLike & { transfer?(length: number): unknown };
  if (bytes.length > 0 && bytes.length === memory.byteLength) memory.transfer?.(0);
}

/** Decodes UTF-8, and ASCII several times as fast. */
export function textOf(bytes: Buffer): string {
  return bytes.toString(isAscii(bytes) ? "latin1" : "utf8");
}

/** Most replies are joined here, since touching new memory costs more than copying into it. */
const joined = Buffer.allocUnsafeSlow(4 * 2 ** 20);

/** Decodes the chunks as UTF-8, and releases them. */
export function drainText(chunks: Buffer[]): string {
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const whole = size < joined.length ? joined.subarray(0, size) : Buffer.allocUnsafeSlow(size);
  let at = 0;
  for (const chunk of chunks.splice(0)) {
    at += chunk.copy(whole, at);
    release(chunk);
  }
  const text = textOf(whole);
  release(whole);
  return text;
}
