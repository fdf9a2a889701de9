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

/** Thirteen hex digits are always exact as a number. */
export const mostExactDigits = 13;

/** The value of `0x…` text with few digits. Negative for anything else. */
export function shortQuantity(text: string): number {
  const fits = text.length > 2 && text.length <= 2 + mostExactDigits;
  if (!fits || text.charCodeAt(0) !== 0x30 || text.charCodeAt(1) !== 0x78) return -1;
  let value = 0;
  for (let place = 2; place < text.length; place++) {
    const digit = hexDigits[text.charCodeAt(place)] ?? -1;
    if (digit < 0) return -1;
    value = 16 * value + digit;
  }
  return value;
}

/** Decodes an even number of digits, and says whether all of them were hex. */
export function decodeDigits(
  digits: DataView,
  from: number,
  to: number,
  target: DataView,
  start: number,
): boolean {
  // One bad digit makes this negative, so the loops need no branch.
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
