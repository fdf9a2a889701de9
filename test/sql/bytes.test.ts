import * as fc from "fast-check";
import { getAddress, keccak256, toHex } from "viem";
import { expect } from "vitest";
import { connect } from "../../runner/database/connect.ts";
import { alice, bytes, testWithSharedDatabase, word } from "../abi/support.ts";
import { test as testWithOwnDatabase } from "../support/database.ts";

const test = testWithSharedDatabase();
const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 1, numRuns });
const randomBytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });

/** Evaluates an expression of `item` for each text. */
async function each(sql, expression, items) {
  const rows = await sql.unsafe(
    `select ${expression} as result from jsonb_array_elements_text($1::text::jsonb) as item`,
    [JSON.stringify(items)],
  );
  return rows.map((row) => row.result);
}

test("keccak256 equals viem's around block boundaries", async ({ sql }) => {
  const [longest] = await sample(randomBytes(5000), 1);
  const lengths = [0, 1, 31, 32, 134, 135, 136, 137, 271, 272, 273, 5000];
  const inputs = lengths.map((length) => toHex(longest.subarray(0, length)));
  const hashes = await each(sql, "evm.hex(evm.keccak256(evm.bytes(item)))", inputs);
  expect(hashes).toEqual(inputs.map((input) => keccak256(input)));
});

test("keccak256 reads prefixed hex as bytes, and other text as UTF-8", async ({ sql }) => {
  const texts = ["", "abcd", "0xProject", "Transfer(address,address,uint256)", "\\né€"];
  expect(await each(sql, "evm.hex(evm.keccak256(item))", ["0xabcd", "\\xABCD", ...texts])).toEqual(
    ["0xabcd", "0xabcd", ...texts.map((text) => toHex(text))].map((input) => keccak256(input)),
  );
});

test("every spelling of hex gives the same bytes", async ({ sql }) => {
  const spellings = ["0x", "0X", "\\x", "x", "", "\uFEFF \t0x"].flatMap((prefix) => [
    prefix + alice.slice(2),
    `${prefix}${alice.slice(2).toUpperCase()} \r\n`,
  ]);
  for (const expression of ["evm.bytes(item)", "evm.address(item)"]) {
    expect(await each(sql, expression, [...spellings, null])).toEqual([
      ...spellings.map(() => bytes(alice)),
      null,
    ]);
  }
});

test("a bare literal is read as hex, not as its characters", async ({ sql }) => {
  const [row] = await sql.unsafe(`
    select evm.address('${alice}'), evm.checksum('${alice.toLowerCase()}'), evm.hex('0xAB'),
           evm.uint256('0x100'), evm.int256('0x${"f".repeat(64)}'), evm.uint256('0x') as empty, evm.native()
  `);
  expect(row).toEqual({
    address: bytes(alice),
    checksum: alice,
    hex: "0xab",
    uint256: "256",
    int256: "-1",
    empty: null,
    native: Buffer.alloc(20, 0xee),
  });
});

test.for([
  ["evm.address(item)", "0x1234", "4 hex digits instead of 40"],
  ["evm.address(evm.bytes(item))", word(1), "64 hex digits instead of 40"],
  ["evm.address(item)", `${alice.slice(0, -1)}O`, '"O" is not a hex digit'],
  ["evm.address(item)", "", "0 hex digits"],
  ["evm.bytes(item)", "0x123", "odd number"],
  ["evm.bytes(item)", "0x12 34", '" " is not a hex digit'],
  ["evm.uint256(item)", `${word(1)}00`, "33 bytes"],
])(
  "%s refuses %j with the value, the cause and a hint",
  async ([expression, value, cause], { sql }) => {
    await expect(each(sql, expression, [value])).rejects.toMatchObject({
      message: expect.stringContaining(`"${value}"`),
      detail: expect.stringContaining(cause),
      hint: expect.any(String),
    });
  },
);

test("checksums equal viem's", async ({ sql }) => {
  const addresses = await sample(
    randomBytes(20).map((address) => toHex(address)),
    50,
  );
  expect(await each(sql, "evm.checksum(item)", addresses)).toEqual(
    addresses.map((address) => getAddress(address)),
  );
});

testWithOwnDatabase("only a wrong mixed-case checksum warns", async ({ databaseUrl }) => {
  const warnings = [];
  const sql = connect(databaseUrl, { onnotice: (notice) => warnings.push(notice.message) });
  const wrong = alice.replace("A0b", "a0b");
  await each(sql, "evm_private.warn_on_bad_checksum(item)", [
    alice,
    alice.toLowerCase(),
    alice.toUpperCase(),
    wrong,
  ]);
  await sql.end();
  expect(warnings).toEqual([`address ${wrong} has a wrong EIP-55 checksum`]);
});

test("integers are exact around every power of two, and at random", async ({ sql }) => {
  const powers = Array.from({ length: 256 }, (_, bits) => 2n ** BigInt(bits));
  const random = await sample(fc.bigInt({ min: 0n, max: 2n ** 256n - 1n }), 256);
  const numbers = powers.flatMap((power, bits) => [
    power,
    2n * power - 1n,
    random[bits] % (2n * power),
  ]);
  const unsigned = numbers.map(String);
  const signed = numbers.map((number) => String(BigInt.asIntN(256, number)));
  const quantities = numbers.map((number) => toHex(number));

  expect(await each(sql, "evm.uint256(evm.bytes(item))", numbers.map(word))).toEqual(unsigned);
  expect(await each(sql, "evm.int256(evm.bytes(item))", numbers.map(word))).toEqual(signed);
  expect(await each(sql, "evm.uint256(item)", quantities)).toEqual(unsigned);
  expect(await each(sql, "evm.int256(item)", quantities)).toEqual(signed);
});

test("lossy_text repairs UTF-8 as TextDecoder does, and replaces NUL", async ({ sql }) => {
  const edges = [
    0, 0x41, 0x5c, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xe0, 0xed, 0xef, 0xf0,
    0xf1, 0xf4, 0xf5,
  ];
  const inputs = await sample(
    fc.array(fc.constantFrom(...edges)).map((list) => Uint8Array.from(list)),
    3000,
  );
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  expect(
    await each(
      sql,
      "evm_private.lossy_text(evm.bytes(item))",
      inputs.map((input) => toHex(input)),
    ),
  ).toEqual(inputs.map((input) => decoder.decode(input).replaceAll("\0", "\uFFFD")));
});

test("snake_case finds the words of Solidity names", async ({ sql }) => {
  const names = {
    _tokenId: "token_id",
    amount0In: "amount0_in",
    sqrtPriceX96: "sqrt_price_x96",
    ERC20Transfer: "erc20_transfer",
    NFTMinted: "nft_minted",
    tokenIDs: "token_ids",
    NFTAsset: "nft_asset",
    DOMAIN_SEPARATOR: "domain_separator",
    a$b_: "a_b",
  };
  expect(await each(sql, "evm_private.snake_case(item)", Object.keys(names))).toEqual(
    Object.values(names),
  );
});
