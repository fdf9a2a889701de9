import { Buffer } from "node:buffer";
import { expect, test } from "vitest";
import { parseEnv } from "../../runner/commands/env-file.ts";
import { decodeText } from "../../runner/commands/text-file.ts";

const text = "select 'café 🦊';\nselect 2;\n";
const windows = text.replaceAll("\n", "\r\n");

test.each([
  ["UTF-8 with a BOM", Buffer.from(`\uFEFF${windows}`)],
  ["UTF-16LE", Buffer.from(`\uFEFF${windows}`, "utf16le")],
  ["UTF-16LE without a BOM", Buffer.from(windows, "utf16le")],
  ["UTF-16BE", Buffer.from(`\uFEFF${windows}`, "utf16le").swap16()],
  ["UTF-16BE without a BOM", Buffer.from(text, "utf16le").swap16()],
])("%s is read", (_name, bytes) => {
  expect(decodeText(bytes, "file")).toBe(text);
});

test("a legacy code page is refused, not guessed", () => {
  expect(() => decodeText(Buffer.from("a\ncafé", "latin1"), "file")).toThrow("file:2 is not UTF-8");
});

test(".env takes the usual spellings, and reports the lines that it cannot read", () => {
  const { values, unreadLines } = parseEnv(
    [
      "# a comment",
      "A=postgres://me:p#$s@host/db?x=1 # why",
      ` export B = "two # words" # why`,
      "C='first",
      "second'",
      "D=",
      "E: value",
    ].join("\n"),
  );
  expect(Object.fromEntries(values)).toEqual({
    A: "postgres://me:p#$s@host/db?x=1",
    B: "two # words",
    C: "first\nsecond",
    D: "",
  });
  expect(unreadLines).toEqual([7]);
});
