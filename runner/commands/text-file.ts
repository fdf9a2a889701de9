import { Buffer, isUtf8 } from "node:buffer";
import fs from "node:fs";

const readFailures: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
};

export function readTextFile(file: string): string {
  let bytes: Buffer;
  try {
    bytes = fs.readFileSync(file);
  } catch (cause) {
    const { code = "", message } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot read ${file}: ${readFailures[code] ?? message}`, { cause });
  }
  return decodeText(bytes, file);
}

/** Reads text as editors save it: UTF-8 or UTF-16, with or without a BOM, with any line ends. */
export function decodeText(bytes: Buffer, name: string): string {
  const text = decode(bytes, name);
  if (text.includes("\0"))
    throw new Error(`${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  // Files that were joined together keep their marks, at the starts of lines.
  return text.replace(/\r+\n|\r/g, "\n").replace(/^\uFEFF+/gm, "");
}

function decode(bytes: Buffer, name: string): string {
  const [first, second] = bytes;
  // Without a mark, UTF-16 shows in the zero half of its first character.
  const isLittleEndian = (first === 0xff && second === 0xfe) || second === 0;
  const isBigEndian = (first === 0xfe && second === 0xff) || first === 0;
  if (isLittleEndian || isBigEndian) {
    try {
      const units = isLittleEndian ? bytes : Buffer.from(bytes).swap16();
      return new TextDecoder("utf-16le", { fatal: true }).decode(units);
    } catch (cause) {
      throw new Error(`${name} starts as UTF-16 but does not go on so. Save it as UTF-8.`, {
        cause,
      });
    }
  }
  if (isUtf8(bytes)) return bytes.toString("utf8");

  const lines = bytes.toString("latin1").split("\n");
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1;
  throw new Error(`${name}:${line} is not UTF-8, and its code page is unknown. Save it as UTF-8.`);
}
