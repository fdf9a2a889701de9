import { Buffer } from "node:buffer";
import fs from "node:fs";
import path from "node:path";
import { getAddress } from "viem";
import { expect, test } from "vitest";
import { decodeText, readTextFile } from "../../runner/commands/text-file.ts";
import { parseList } from "../../runner/commands/watch/list-file.ts";
import { temporaryFolder } from "../support/cli.ts";

const [a, b, c] = ["a1", "b2", "c3"].map((byte) => getAddress(`0x${byte.repeat(20)}`));
const parse = (text: string, column?: string) => parseList(text, "f", { column });

test.each([
  ["one column", `${b}\n${a}`],
  ["a header", `Wallet\n${a}\n${b}\n`],
  ["a title that names an address", `Holders of ${c}, by size\n\nn;who\n1,5;${a}\n2,5;${b}\n`],
  ["tabs and empty cells", `id\tnote\taddress\n1\t\t${a}\n\t\t\n2\tx, y\t${b}\n`],
  ["Excel's sep line", `sep=;\nname;address\nA;${a}\nB;${b}\n`],
  ["quotes", `"Doe, ""J""","${a}"\n"two\nlines" , "${b}" \n`],
  ["a quote that is never closed", `"Big Al,${a}\n5" nail,${b}\n`],
  ["spaces and marks", ` ${a}\u00a0\n\n\t\u200b${b}\u200e \n`],
  ["cells kept as text", `'${a}\n"=""${b}"""\n`],
  ["comments", `# ours\n${a}\n# ${c}\n${b}\n`],
  ["a column called #", `#,address\n#1,${a}\n#2,${b}\n`],
  ["joined files", `address\n${a}\naddress\n${b}\n`],
  ["a printed table", `| n | address |\n|---|---|\n| 1 | ${a} |\n| 2 | ${b} |\n`],
  ["a column of hashes", `0x${"ab".repeat(32)},${a}\n0x${"cd".repeat(32)},${b}\n`],
])("a list with %s is read", async (_name, text) => {
  expect((await parse(text)).addresses).toEqual([a, b]);
});

test("duplicates count once in any spelling, and skipped lines are told", async () => {
  const text = `Report\nname,address\nA,${a}\nB,\nC,${a.toLowerCase()}\nD,${a.slice(2)}\nTotal: 4`;
  expect(await parse(text)).toEqual({
    addresses: [a],
    header: "address",
    duplicates: 2,
    skipped: [1, 4, 7],
  });
});

test.each([
  [`${a.slice(0, -1)}\n${b}`, /^f:1: .* has 39 hex digits/],
  [`O${a.slice(1)}\n${b}`, /^f:1: .* has "O", which is not a hex digit/],
  [`Alice ${a}\n${b}`, /^f:1: .* has other text beside the address/],
  [`vitalik.eth\n${b}`, /^f:1: .* is an ENS name/],
  [`name,address\nA,unknown\nB,${b}`, /^f:2: "unknown" is not an address/],
  [`"two\nlines",${a}\n\nB,1.23E+47`, /^f:4: .* a spreadsheet/],
  [`${a}\n0xb2b2…b2b2`, /^f:2: .* is shortened/],
  [`${a}\n${b.replace("b2", "b3")}`, /^f:2: .* wrong EIP-55 checksum/],
  [`${a}\n0x\x1b[2J`, /^f:2: "0x\\u001b\[2J" has U\+001B/],
  [`A,${a}\nB,${b}\nC;${c}`, /^f:3: .* is not in column 2/],
  [`${a},"x\n${b},y"\n${c},z`, /^f:1: a quote opens here/],
  [`from,to\n${a},\n${b},${c}`, /^f:3: .*column 1 \("from".* column 2 \("to".*--column/],
  ["", /^f holds no address/],
  ["address\n", /^f holds no address/],
  [`${a}\n${"0x12\n".repeat(99)}`, /f:6: .* More lines are bad\.$/],
])("%j is refused by line and cause", async (text, message) => {
  await expect(parse(text)).rejects.toThrow(message);
});

test("--column takes a header in any spelling, or a number", async () => {
  const text = `Token:,${c}\nFrom,To Address\n${a},${b}\n`;
  expect((await parse(text, "to_address")).addresses).toEqual([b]);
  expect((await parse(text, "1")).addresses).toEqual([a]);
  await expect(parse(text, "owner")).rejects.toThrow('has no column "owner"');
  await expect(parse(`to,to\n${a},${b}`, "to")).rejects.toThrow("columns 1 and 2 are called");
});

test("a list may be in any code page, but not a workbook or too large", async () => {
  const options = { anyCodePage: true, mostMegabytes: 1 };
  const text = decodeText(Buffer.from(`Müller;\u00a0${a}\r\n`, "latin1"), "f", options);
  expect((await parse(text)).addresses).toEqual([a]);
  expect(() => decodeText(Buffer.from("PK\x03\x04\0"), "f", options)).toThrow("Save it as CSV");
  const file = path.join(temporaryFolder(), "large");
  fs.writeFileSync(file, Buffer.alloc(2 ** 20 + 1, "\n"));
  expect(() => readTextFile(file, options)).toThrow("larger than the limit of 1 MB");
});
