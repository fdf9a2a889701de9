import {
  concat,
  encodeAbiParameters,
  keccak256,
  parseAbiParameters,
  toFunctionSelector,
  toHex,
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
} from "./support.ts";

const test = testWithSharedDatabase();

const unindexed =
  "uint256 tokenAmount, bool ok, string memo, bytes blob, address[] path, (uint8 side, address _maker) user";
const abi = `event E(address indexed _from, int24 indexed tick, string indexed tag, ${unindexed})`;
const large = 10n ** 30n + 1n;
const log = {
  topics: [word(alice), word(2n ** 256n - 5n), keccak256(toHex("gm"))],
  data: encodeAbiParameters(parseAbiParameters(unindexed), [
    large,
    true,
    "it's 100% \\ $1",
    "0x0123ab",
    [alice],
    { side: 1, _maker: bob },
  ]),
};

test.for([
  [{ _from: alice }, { _from: bob }],
  [{ from: [bob, ` ${alice.slice(2).toUpperCase()} `] }, { from: [bob] }],
  [{ from: { ne: bob } }, { from: { ne: alice } }],
  [{ tick: -5 }, { tick: 5 }],
  [{ tick: { gt: -6, lt: "-4" } }, { tick: { gt: -5 } }],
  [{ tick: { gte: -5, lte: -5 } }, { tick: { lt: -5 } }],
  [{ tick: { lt: "1e30" } }, { tick: { gte: "1e30" } }],
  [{ tick: { eq: -5, in: [-5, 1] } }, { tick: { eq: -5, in: [1] } }],
  [{ tokenAmount: String(large) }, { tokenAmount: String(large - 1n) }],
  [{ token_amount: { in: [1, toHex(large)] } }, { token_amount: { lte: 1e30 } }],
  [{ tag: "gm" }, { tag: "GM" }],
  [{ tag: { ne: "gn" } }, { tag: { ne: "gm" } }],
  [{ ok: true }, { ok: false }],
  [{ memo: "it's 100% \\ $1" }, { memo: "') or true --" }],
  [{ memo: { contains: "'s 100% \\" } }, { memo: { contains: "i%1" } }],
  [{ blob: { contains: "0x23AB" } }, { blob: { contains: "0x12" } }],
  [{ path: { contains: alice } }, { path: { contains: bob } }],
  [{ path: { eq: [alice] } }, { path: { eq: [] } }],
  [{ user: { contains: { _maker: bob } } }, { user: { contains: { maker: bob, side: 2 } } }],
  [{ arg_user: { eq: [1, bob] } }, { arg_user: { ne: { side: "1", maker: bob } } }],
  [
    { from: alice, ok: true },
    { from: alice, ok: false },
  ],
])("%j matches the log that %j does not", async ([accepting, rejecting], { sql }) => {
  const condition = async (filter, row) => (await decodeRow(sql, abi, row, { filter })).condition;
  expect(await condition(accepting, log)).toBe(true);
  expect(await condition(rejecting, log)).toBe(false);
  expect(await condition(accepting, { topics: [], data: "0xff" })).toBe(false);
});

test("eq and in on indexed parameters become topics for the node", async ({ sql }) => {
  const topics = async (abi, filter) => (await decoders(sql, abi, { filter }))[0].topics;
  expect(await topics(abi, { from: [alice, bob, alice], tick: -5, tag: "gm", ok: true })).toEqual({
    topic1: [word(alice), word(bob)],
    topic2: [log.topics[1]],
    topic3: [log.topics[2]],
  });
  expect(await topics(abi, { from: { ne: alice }, tick: { gt: 0 } })).toEqual({});
  expect(await topics("event E(uint[] indexed a) anonymous", { a: word(9) })).toEqual({
    topic0: [word(9)],
  });
});

test("an entry that lacks an argument matches nothing", async ({ sql }) => {
  const both = `${transfer}\nevent Burn(address indexed from)`;
  const [withValue, without] = await decoders(sql, both, { filter: { from: alice, value: 1 } });
  expect(withValue.topics).toEqual({ topic1: [word(alice)] });
  expect(without).toMatchObject({ condition: "false", topics: {} });
  expect((await decoders(sql, both, { filter: {} }))[0].condition).toBeNull();
});

test("a call's output can be filtered, and a reverted call has none", async ({ sql }) => {
  const [decoder] = await decoders(sql, "f(uint a) returns (uint a)", {
    dataset: "traces",
    filter: { a: 1, out_a: { gt: 1 } },
  });
  const call = { input: concat([toFunctionSelector("f(uint256)"), word(1)]), output: word(2) };
  expect((await evaluate(sql, decoder, call)).condition).toBe(true);
  expect((await evaluate(sql, decoder, { ...call, output: word(1) })).condition).toBe(false);
  expect((await evaluate(sql, decoder, { ...call, reverted: true })).condition).toBe(false);
});

test.for([
  [[1], "not an object"],
  [{ form: alice }, 'no event of the ABI has an argument "form"'],
  [{ tick: { greater: 1 } }, 'unknown operator "greater"'],
  [{ tick: {} }, "has no operator"],
  [{ tick: [] }, "needs an array of values"],
  [{ tick: { in: 1 } }, "needs an array of values"],
  [{ tick: 1.5 }, '"1.5" is not a valid int24'],
  [{ tick: { gt: "1; drop" } }, "not a valid int24"],
  [{ tick: 2 ** 23 }, "not a valid int24"],
  [{ tokenAmount: -1 }, "not a valid uint256"],
  [{ tokenAmount: { gt: null } }, "not a valid uint256"],
  [{ from: alice.slice(0, -1) }, "not a valid address"],
  [{ from: null }, "not a valid address"],
  [{ from: { gt: alice } }, '"gt" does not apply'],
  [{ tag: { contains: "g" } }, "known only by its hash"],
  [{ ok: 1 }, "not a valid bool"],
  [{ memo: 1 }, "not a valid string"],
  [{ blob: "0x123" }, "not a valid bytes"],
  [{ path: alice }, "not a valid address[]"],
  [{ user: { contains: { taker: bob } } }, 'has no field "taker"'],
  [{ user: { eq: { side: 1 } } }, "not a valid (uint8,address)"],
])("%j is refused with a hint", async ([filter, message], { sql }) => {
  await expect(decoders(sql, abi, { filter })).rejects.toMatchObject({
    code: "22023",
    message: expect.stringContaining(message),
    hint: expect.any(String),
  });
});
