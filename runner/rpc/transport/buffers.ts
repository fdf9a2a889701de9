import { Buffer, isAscii } from "node:buffer";

/**
 * Frees the memory of a buffer that will not be used again, unless it is part of a larger one.
 * Left to the collector, such buffers pile up by the hundred megabytes and cause full collections.
 */
export function free(bytes: Buffer): void {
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

/**
 * Moves the chunks into one buffer, behind whose end lie `padding` NULs. The next call may overwrite
 * it, so it must be read without waiting.
 */
export function joinChunks(chunks: Buffer[], padding = 0): Buffer {
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  // Never all of `joined`, which a caller could then free.
  const memory = size + padding < joined.length ? joined : Buffer.allocUnsafeSlow(size + padding);
  let at = 0;
  for (const chunk of chunks.splice(0)) {
    at += chunk.copy(memory, at);
    free(chunk);
  }
  return memory.fill(0, size, size + padding).subarray(0, size);
}

/** Decodes the chunks as UTF-8, and frees them. */
export function drainText(chunks: Buffer[]): string {
  const whole = joinChunks(chunks);
  const text = textOf(whole);
  free(whole);
  return text;
}
