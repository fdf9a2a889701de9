import * as viemChains from "viem/chains";
import { expect } from "vitest";
import { test } from "../support/database.ts";

test("a bad setting of a chain is refused with its value and a hint", async ({ sql }) => {
  await sql`insert into evm.chains (chain_id) values (1)`;
  const cases = [
    ["chain_id = 10", "chain 1"],
    ["confirmations = -2", "-2"],
    ["finality_depth = -3", "-3"],
    ["safe_depth = -4", "-4"],
    ["poll_interval = '1 ms'", "00:00:00.001"],
    ["verify = 'all'", "'all'"],
    ["balance_source = 'traces'", "'traces'"],
  ];
  for (const [assignment, shown] of cases) {
    await expect(sql.unsafe(`update evm.chains set ${assignment}`)).rejects.toMatchObject({
      message: expect.stringContaining(shown),
      hint: expect.any(String),
    });
  }
});

test("a fee that does not exist is refused with those that do", async ({ sql }) => {
  await sql`insert into evm.chains (chain_id) values (1)`;
  for (const table of ["evm.fee_recipients", "evm.fee_eras"]) {
    await expect(
      sql.unsafe(`insert into ${table} values (1, 'tip', '0x${"11".repeat(20)}', 0)`),
    ).rejects.toMatchObject({ hint: expect.stringContaining("priority_fee") });
  }
});

test("keywords may have any case, and NULL brings a preset back", async ({ sql }) => {
  await sql`insert into evm.chains (chain_id, verify) values (1, ' Roots'), (100, 'LINKS')`;
  await sql`
    update evm.chains
    set byzantium_block = null, native_withdrawals = null, wrappers = null, balance_caveat = null
  `;
  const chains = await sql`
    select verify, byzantium_block::integer, native_withdrawals, cardinality(wrappers), balance_caveat
    from evm.chains order by chain_id
  `.values();
  expect([...chains]).toEqual([
    ["roots", 4_370_000, true, 1, null],
    ["links", 0, false, 1, null],
  ]);
});

test("viem knows each OP Stack preset, whose safe depth spans twelve hours", async ({ sql }) => {
  const presets = await sql`
    insert into evm.chains (chain_id)
    select chain_id from evm_private.chain_presets where family = 'op_stack'
    returning chain_id::integer, name, safe_depth
  `;
  expect(presets.length).toBeGreaterThan(10);
  for (const { chain_id, name, safe_depth } of presets) {
    const known = Object.values(viemChains).find(({ id }) => id === chain_id);
    expect(known?.contracts, name).toHaveProperty("l2ToL1MessagePasser");
    expect(safe_depth * (known?.blockTime ?? 0), name).toBeGreaterThanOrEqual(12 * 3600_000);
  }
});

test("a variable without its braces is refused, not sent to the provider", async ({ sql }) => {
  await sql`insert into evm.chains (chain_id) values (1)`;
  const adding = sql`insert into evm.endpoints (chain_id, url) values (1, 'http://127.0.0.1/$EVM_KEY')`;
  await expect(adding).rejects.toThrow("is not of the form");
});
