import { Buffer } from "node:buffer";
import { keccak256 } from "viem/utils";

/** The spellings that evm.address takes. */
const prefix = /^[0\\]?x/i;
const address = /^(?:[0\\]?x)?[\da-f]{40}$/i;

export function isAddress(text: string): boolean {
  return address.test(text);
}

/** An address's 40 digits, in lower case. */
export function digitsOf(address: string): string {
  return address.slice(-40).toLowerCase();
}

/** Why the text is no address, to follow it in a sentence. Undefined if it is one. */
export function addressProblem(text: string): string | undefined {
  if (isAddress(text)) {
    return hasRightCase(text.slice(-40))
      ? undefined
      : "has a wrong EIP-55 checksum. Check it for a typo; in lower case it is not checked";
  }
  if (/^\d([.,]\d+)?e\+\d+$/i.test(text)) {
    return "is a number: a spreadsheet may have rounded the address. Format the column as text";
  }
  if (/^\S+\.eth$/i.test(text)) return "is an ENS name. Give the address that it stands for";
  if (/\.\.\.|…/.test(text)) return "is shortened. Give all 40 hex digits";
  if (/\b0x[\da-f]{40}\b/i.test(text)) return "has other text beside the address";
  const digits = text.replace(prefix, "");
  const [stray] = /[^\da-f]/iu.exec(digits) ?? [];
  if (!stray) return `has ${digits.length} hex digits instead of 40`;
  if (digits === text && text.length < 30) return "is not an address: 0x and 40 hex digits";
  const code = `U+${stray.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`;
  return `has ${/[ -~]/.test(stray) ? `"${stray}"` : code}, which is not a hex digit`;
}

function hasRightCase(digits: string): boolean {
  const lower = digits.toLowerCase();
  if (digits === lower || digits === digits.toUpperCase()) return true;
  const hash = keccak256(Buffer.from(lower, "latin1"), "bytes");
  for (let place = 0; place < 40; place++) {
    if (lower.charAt(place) <= "9") continue;
    const isUpper = ((hash[place >> 1] ?? 0) & (place % 2 ? 0x08 : 0x80)) !== 0;
    if (isUpper === (digits[place] === lower[place])) return false;
  }
  return true;
}
