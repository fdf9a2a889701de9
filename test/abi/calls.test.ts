import { concat, encodeErrorResult, encodeFunctionData, parseAbi, toFunctionSelector } from "viem";
import { expect } from "vitest";
import { alice, bytes, testWithSharedDatabase, word } from "./support.ts";

const test = testWithSharedDatabase();
const balanceOf = "function balanceOf(address _owner) view returns (uint256)";

async function encodeCall(sql, signature, values) {
  const json = values === undefined ? null : JSON.stringify(values);
  const [row] =
    await sql`select evm.hex(evm_private.encode_call(${signature}, ${json}::text::jsonb))`;
  return row.hex;
}

test("arguments are a list, an object, one value or nothing", async ({ sql }) => {
  const expected = encodeFunctionData({ abi: parseAbi([balanceOf]), args: [alice] });
  for (const values of [[alice], { _owner: alice }, { owner: alice }, alice]) {
    expect(await encodeCall(sql, balanceOf, values)).toBe(expected);
  }
  expect(await encodeCall(sql, "name()", undefined)).toBe(toFunctionSelector("name()"));
  expect(await encodeCall(sql, "f(ufixed8x1)", ["2.5"])).toBe(
    concat([toFunctionSelector("f(ufixed8x1)"), word(25)]),
  );
});

test.for([
  [balanceOf, [], "not a valid argument list of balanceOf(address)"],
  [balanceOf, { account: alice }, "not a valid argument list"],
  ["f((uint8[] b) a)", [[[1, 256]]], 'arguments.a.b[1]: "256" is not a valid uint8'],
  ["f(bool[2] a)", [[true]], "not a valid bool[2]"],
  ["f(bytes4 a)", ["0x01"], "not a valid bytes4"],
  ["f()\ng()", [], "declares 2 functions"],
])("%j with %j is refused", async ([signature, values, message], { sql }) => {
  await expect(encodeCall(sql, signature, values)).rejects.toThrow(message);
});

test.for([
  ["0x", "the call returned no data"],
  [null, "the call returned no data"],
  ["0x01", "arg_0: the data ends after 1 bytes, and 32 are needed"],
])("the output %s is a problem, not an error", async ([output, problem], { sql }) => {
  const rows = await sql`select * from evm_private.decode_output(${balanceOf}, ${bytes(output)})`;
  expect([...rows]).toEqual([{ result: null, problem }]);
});

const errors = parseAbi(["error Error(string)", "error Panic(uint256)"]);
const revert = (errorName, value) => encodeErrorResult({ abi: errors, errorName, args: [value] });

test.for([
  [revert("Error", "no\0 funds"), "no\uFFFD funds"],
  [revert("Panic", 0x12n), "panic 0x12: division by zero"],
  [revert("Panic", 0x99n), "panic 0x99"],
  ["0x08c379a0ff", "0x08c379a0ff"],
  ["0x4e487b71", "0x4e487b71"],
  ["0x", "0x"],
])("revert data %s has a reason", async ([data, expected], { sql }) => {
  const [{ reason }] = await sql`select evm_private.revert_reason(${bytes(data)}) as reason`;
  expect(reason).toBe(expected);
});

test("rows that bring their own ABI are each decoded by it, in parallel workers too", async ({
  sql,
}) => {
  await sql`create table calls (id integer, abi text, input bytea)`;
  // More ABIs than are remembered, each in a run of rows and again later.
  const rows = Array.from({ length: 400 }, (_, id) => {
    const abi = `function f${(id >> 2) % 50}(uint256 n)`;
    return { id, abi, input: bytes(encodeFunctionData({ abi: parseAbi([abi]), args: [id] })) };
  });
  await sql`insert into calls ${sql(rows)}`;

  await sql.begin("read only", async (tx) => {
    await tx.unsafe(`
      set local parallel_setup_cost = 0; set local parallel_tuple_cost = 0;
      set local min_parallel_table_scan_size = 0`);
    const query = `
      select count(*)::integer from calls
      where evm.decode_call(abi, input) #>> '{arguments,n}' = id::text`;
    expect(JSON.stringify(await tx.unsafe(`explain ${query}`))).toContain("Parallel Seq Scan");
    expect(await tx.unsafe(query)).toEqual([{ count: 400 }]);
  });
  expect(await sql`select from pg_cursors where name <> ''`).toHaveLength(0);
});

test("an ABI from a subquery is parsed once", async ({ sql }) => {
  const input = encodeFunctionData({ abi: parseAbi([balanceOf]), args: [alice] });
  await sql.begin(async (tx) => {
    const decode = () => tx`
      select count(evm.decode_call((select ${balanceOf}::text), evm.bytes(${input} || repeat('00', n))))::integer
      from generate_series(1, 20) as n`;
    const remembered = () =>
      tx`select name, creation_time::text from pg_cursors where name like 'pg-evm%'`;
    expect(await decode()).toEqual([{ count: 20 }]);
    const first = await remembered();
    expect(first).toHaveLength(1);
    await decode();
    expect([...(await remembered())]).toEqual([...first]);
  });
});
