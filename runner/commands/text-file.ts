import { Buffer, isUtf8 } from "node:buffer";
import fs from "node:fs";
import process from "node:process";
import { userPath } from "./user-path.ts";

const readFailures: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
};

export type TextOptions = Readonly<{
  /** Only the ASCII in it matters, so a legacy code page need not be known. */
  anyCodePage?: boolean;
  mostMegabytes?: number;
}>;

/** Reads a file that the command line names, or standard input for `-`. */
export async function readArgument(file: string, options: TextOptions = {}) {
  if (file !== "-") return { name: file, text: readTextFile(userPath(file), options) };
  if (process.stdin.readableEnded) throw new Error("standard input can be read only once");
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin) {
    chunks.push(chunk);
    size += chunk.length;
    checkSize(size, "stdin", options);
  }
  return { name: "stdin", text: decodeText(Buffer.concat(chunks), "stdin", options) };
}

export function readTextFile(file: string, options: TextOptions = {}): string {
  function explained<Result>(read: () => Result): Result {
    try {
      return read();
    } catch (cause) {
      const { code = "", message } = cause as NodeJS.ErrnoException;
      throw new Error(`cannot read ${file}: ${readFailures[code] ?? message}`, { cause });
    }
  }
  checkSize(explained(() => fs.statSync(file)).size, file, options);
  const bytes = explained(() => fs.readFileSync(file));
  return decodeText(bytes, file, options);
}

function checkSize(bytes: number, name: string, { mostMegabytes = Infinity }: TextOptions): void {
  if (bytes <= mostMegabytes * 2 ** 20) return;
  throw new Error(`${name} is larger than the limit of ${mostMegabytes} MB. Split or shorten it.`);
}

/** Reads text as editors save it: UTF-8 or UTF-16, with or without a BOM, with any line ends. */
export function decodeText(bytes: Buffer, name: string, options: TextOptions = {}): string {
  // The marks of a zip file, as .xlsx and .ods are, and of .xls.
  if (/^(504b0304|d0cf11e0)/.test(bytes.toString("hex", 0, 4))) {
    throw new Error(`${name} is a workbook or a zip file, not text. Save it as CSV or as text.`);
  }
  const text = decode(bytes, name, options);
  if (text.includes("\0"))
    throw new Error(`${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  // Files that were joined together keep their marks, at the starts of lines.
  return text.replace(/\r+\n|\r/g, "\n").replace(/^\uFEFF+/gm, "");
}

function decode(bytes: Buffer, name: string, { anyCodePage }: TextOptions): string {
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
  if (anyCodePage) return bytes.toString("latin1").replace(/^\xef\xbb\xbf/gm, "");

  const lines = bytes.toString("latin1").split("\n");
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1;
  throw new Error(`${name}:${line} is not UTF-8, and its code page is unknown. Save it as UTF-8.`);
}
