import { Buffer } from "node:buffer";

// Several times as fast as Buffer's toString, and with this option it gives the same text.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/**
 * Frees the memory of a buffer that will not be used again, unless it is part of a larger one.
 * Left to the collector, such buffers pile up by the hundred megabytes and cause full collections.
 */
export function release(bytes: Buffer): void {
  // Node 20 has no `transfer`.
  const memory = bytes.buffer as ArrayBufferLike & { transfer?(length: number): unknown };
  if (bytes.length > 0 && bytes.length === memory.byteLength) memory.transfer?.(0);
}

/** Decodes the chunks as UTF-8, and releases them. */
export function drainText(chunks: Buffer[]): string {
  const whole = Buffer.concat(chunks);
  chunks.splice(0).forEach(release);
  const text = decoder.decode(whole);
  release(whole);
  return text;
}
