import type { Buffer } from "node:buffer";

/** The value of each byte as a hex digit, or -1. */
export const hexDigits = new Int8Array(256).fill(-1);
/** The same for two digits, read as one little-endian number. */
const hexPairs = new Int16Array(65_536).fill(-1);

const digitCodes = Array.from("0123456789abcdefABCDEF", (digit) => digit.charCodeAt(0));
for (const code of digitCodes) hexDigits[code] = Number.parseInt(String.fromCharCode(code), 16);
for (const high of digitCodes) {
  for (const low of digitCodes) {
    hexPairs[high | (low << 8)] = ((hexDigits[high] as number) << 4) | (hexDigits[low] as number);
  }
}

// In both decoders one bad digit makes `bytes` negative, so the loops need no branch.

/** Decodes what follows the 0x, and says whether all of it was hex. */
export function decodeHex(hex: string, target: Buffer, start: number): boolean {
  let codes = 0;
  let bytes = 0;
  for (let place = 2, at = start; place < hex.length; place += 2, at++) {
    const high = hex.charCodeAt(place);
    const low = hex.charCodeAt(place + 1);
    const byte = ((hexDigits[high & 127] as number) << 4) | (hexDigits[low & 127] as number);
    codes |= high | low;
    bytes |= byte;
    target[at] = byte;
  }
  return codes < 128 && bytes >= 0;
}

/** Decodes an even number of digits, and says whether all of them were hex. */
export function decodeDigits(
  digits: DataView,
  from: number,
  to: number,
  target: DataView,
  start: number,
): boolean {
  let bytes = 0;
  let place = from;
  let at = start;
  for (; place + 8 <= to; place += 8, at += 4) {
    const front = digits.getInt32(place, true);
    const back = digits.getInt32(place + 4, true);
    const first = hexPairs[front & 0xffff] as number;
    const second = hexPairs[front >>> 16] as number;
    const third = hexPairs[back & 0xffff] as number;
    const fourth = hexPairs[back >>> 16] as number;
    bytes |= first | second | third | fourth;
    target.setInt32(at, first | (second << 8) | (third << 16) | (fourth << 24), true);
  }
  for (; place < to; place += 2, at++) {
    const byte = hexPairs[digits.getUint16(place, true)] as number;
    bytes |= byte;
    target.setUint8(at, byte);
  }
  return bytes >= 0;
}
