import {
  concat,
  encodeAbiParameters,
  maxUint256,
  parseAbiParameters,
  toEventSelector,
  toFunctionSelector,
} from "viem";
import { expect } from "vitest";
import {
  alice,
  bob,
  decodeRow,
  decoders,
  evaluate,
  testWithSharedDatabase,
  transfer,
  word,
  words,
} from "./support.ts";

const test = testWithSharedDatabase();
const repeat = (count, value) => Array(count).fill(value);

test.for([
  ["no data", "uint256 a", "0x", "a: the data ends after 0 bytes, and 32 are needed"],
  ["a byte too few", "uint256 a, address b", words(1, 2).slice(0, -2), "b: the data ends after 63"],
  ["an integer past its width", "uint8 a", word(256), "out of range for uint8"],
  ["an integer past bigint", "int64 a", word(2n ** 63n), "out of range for int64"],
  ["a negative without sign extension", "int24 a", word(0xffffff), "out of range for int24"],
  ["a boolean of 2", "bool a", word(2), "out of range for bool"],
  ["an item out of range", "(uint8[] b)[1] a", words(32, 32, 32, 2, 1, 256), "a[0].b[1]: 0x"],
  ["a huge offset", "string a", word(maxUint256), "a: its offset or length points outside"],
  ["an offset that is small modulo 2^64", "bytes a", words(2n ** 64n + 32n, 0), "points outside"],
  ["a huge length", "bytes a", words(32, 2 ** 31 - 1), "points outside"],
  ["a huge array", "uint256[] a", words(32, 2 ** 29 - 1, 1), "points outside"],
  ["countless empty arrays", "uint256[0][] a", words(32, 2 ** 28), "far larger than the data"],
  ["countless empty tuples", "()[][] a", words(32, 200, ...repeat(200, 6400), 400), "far larger"],
  ["nested arrays of nothing", "()[200][200][200] a", "0x", "far larger than the data"],
  [
    "offsets that share a target",
    "uint256[][][][] a",
    words(32, ...repeat(4, [200, ...repeat(200, 6400)]).flat()),
    "far larger than the data",
  ],
  [
    "strings that share their bytes",
    "string[] a",
    words(32, 500, ...repeat(500, 16000), 16000, ...repeat(500, 0)),
    "far larger than the data",
  ],
])("%s does not fit, and the reason says so", async ([, parameters, data, reason], { sql }) => {
  expect(await decodeRow(sql, `event E(${parameters})`, { data })).toMatchObject({
    matches: true,
    fits: false,
    problem: expect.stringContaining(reason),
  });
});

test.for([
  ["extra data", "uint256 a", `${words(7, 8)}09`, "7"],
  ["unpadded bytes", "bytes a", `${words(32, 2)}abcd`, "\\xabcd"],
  ["an unaligned offset", "string a", `${word(33)}00${word(1).slice(2)}41`, "A"],
  ["dirty bits above an address", "address a", word(maxUint256), `\\x${"f".repeat(40)}`],
  ["dirty bits after bytes2", "bytes2 a", word(maxUint256), "\\xffff"],
  ["NUL and invalid UTF-8", "string a", `${words(32, 4)}4100ff42`, "A\uFFFD\uFFFDB"],
  ["NUL inside a tuple", "(string b) a", `${words(32, 32, 1)}00`, { b: "\uFFFD" }],
  ["a few shared offsets", "string[] a", `${words(32, 2, 64, 64, 1)}41`, ["A", "A"]],
  ["the lowest bigint", "int64 a", word(2n ** 256n - 2n ** 63n), "-9223372036854775808"],
  ["a fixed-point number", "fixed64x2 a", word(2n ** 256n - 150n), "-1.50"],
  ["fixed-point items", "ufixed[1] a", word(1), ["0.000000000000000001"]],
  ["a function pointer", "function a", word(maxUint256), `\\x${"f".repeat(48)}`],
])("%s is accepted", async ([, parameters, data, a], { sql }) => {
  const row = await decodeRow(sql, `event E(${parameters})`, { data });
  expect([row.values, row.typed]).toEqual([{ a }, true]);
});

test("large honest data stays within the budget", async ({ sql }) => {
  const parameters = "(bytes b, uint8[] c)[] a";
  const items = repeat(1000, { b: "0x01", c: [1, 2] });
  const data = encodeAbiParameters(parseAbiParameters(parameters), [items]);
  expect((await decodeRow(sql, `event E(${parameters})`, { data })).values).toEqual({ a: items });
});

test("a log with another number of topics is another event", async ({ sql }) => {
  const [decoder] = await decoders(sql, transfer);
  const topics = [toEventSelector(transfer), word(alice), word(bob), word(1)];
  for (const count of [0, 1, 2, 3, 4]) {
    const row = await evaluate(sql, decoder, { topics: topics.slice(0, count), data: word(1) });
    expect(row.matches).toBe(count === 3);
  }
});

test("an anonymous event leaves the logs of the ABI's other events alone", async ({ sql }) => {
  const abi = "event Note(bytes32 indexed a) anonymous\nevent Ping()";
  const [note] = await decoders(sql, abi);
  const ping = toEventSelector("Ping()");
  expect((await evaluate(sql, note, { topics: [word(1)] })).matches).toBe(true);
  expect((await evaluate(sql, note, { topics: [ping] })).matches).toBe(false);
  expect((await evaluate(sql, note, { topics: [] })).matches).toBe(false);

  const [row] = await sql`
    select evm.decode_log(${abi}, ${ping}, null, null, null, '0x') ->> 'name' as named,
           evm.decode_log(${abi}, evm.bytes(${word(1)}), null, null, null, '\\x') ->> 'name' as anonymous,
           evm.decode_log(${abi}, '{}', '0x') as neither
  `;
  expect(row).toEqual({ named: "Ping", anonymous: "Note", neither: null });
});

test("missing or short input matches no function", async ({ sql }) => {
  const [decoder] = await decoders(sql, "f(string a)", { dataset: "transactions" });
  for (const input of [null, "0x", toFunctionSelector("f(string)").slice(0, 8)]) {
    expect(await evaluate(sql, decoder, { input })).toMatchObject({ matches: false, fits: false });
  }
});

test.for([
  ["returned nothing", { output: "0x" }],
  ["has no output", { output: null }],
  ["returned only some outputs", { output: word(1) }],
  ["was reverted", { output: words(1, 2), reverted: true }],
  ["failed", { output: words(1, 2), error: "out of gas" }],
])("a call that %s keeps its row, with NULL outputs", async ([, outcome], { sql }) => {
  const [decoder] = await decoders(sql, "f(uint a) returns (bool, uint b)", { dataset: "traces" });
  const input = concat([toFunctionSelector("f(uint256)"), word(5)]);
  const { values } = await evaluate(sql, decoder, { input, ...outcome });
  expect(values).toEqual({ a: "5", out_0: null, out_b: null });
});

test("one-word parameters are decoded without a call to our functions", async ({ sql }) => {
  const [decoder] = await decoders(
    sql,
    "event E(address indexed a, uint256 b, int24 c, bool d, int256 e)",
  );
  const plan = await sql.unsafe(`
    explain (verbose, format json)
    select ${decoder.columns.map((column) => column.value)}
    from evm.logs as source where ${decoder.matches} and ${decoder.fits}
  `);
  // These two remain in the branch for input that is not 32 bytes, which a word never takes.
  const calls = JSON.stringify(plan).replace(
    /evm_private\.(word_numeric\(evm_private\.)?pad_to_word/g,
    "",
  );
  expect(calls).toContain("get_byte");
  expect(calls).not.toMatch(/evm(_private)?\.\w+\(/);
});
