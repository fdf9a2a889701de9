import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { expect } from "vitest";
import { runCli } from "../support/cli.ts";
import { test } from "../support/indexer.ts";

const address = (n: number) => `0x${n.toString(16).padStart(40, "a")}`;

test("a manager loads an Excel file onto the list that is meant", async ({ indexer, sql }) => {
  await indexer.addChain(1);
  await indexer.subscribe("deposits", { dataset: "token_transfers", watchlist: "customers" });
  await sql`insert into evm.watchlist_addresses values ('customers', ${address(1).slice(2)}, 9)`;
  const username = `manager_${randomBytes(4).toString("hex")}`;
  await sql.unsafe(`create role ${username} login; select evm.grant_manage('${username}')`);
  const databaseUrl = Object.assign(new URL(indexer.databaseUrl), { username }).href;

  const rows = ["Our customers", "Name\tWallet", ...[1, 2, 2].map((n) => `Zoë\t${address(n)}`)];
  const input = Buffer.from(`\uFEFF${rows.join("\r\n")}`, "utf16le");
  const args = ["watch", "Customers ", "-", "--from-block", "5"];
  const { stdout, stderr } = await runCli(args, { databaseUrl, input });
  expect(stderr).toBe("");
  expect(stdout).toMatch(
    /^Added 1 address to "customers" from the column "Wallet".\nAlready .*: 1.\n.*later block: 1.*\nRepeated .*: 1.\n.*line 1.\n$/,
  );
  expect(
    await indexer.rows(
      "select watchlist, address, from_block from evm.watchlist_addresses order by 3",
    ),
  ).toEqual([
    { watchlist: "customers", address: address(2), from_block: 5 },
    { watchlist: "customers", address: address(1).slice(2), from_block: 9 },
  ]);
});

test("a long list shows progress, and is loaded whole or not at all", async ({ indexer, sql }) => {
  const { databaseUrl } = indexer;
  const input = Array.from({ length: 50_001 }, (_, n) => `0x${`${n}`.padStart(40, "0")}\n`).join(
    "",
  );
  const watch = (input: string) => runCli(["watch", "all", "-"], { databaseUrl, input });

  const bad = await watch(`${address(1)}\n0x12\n`);
  expect(bad).toMatchObject({ code: 1, stderr: expect.stringMatching(/stdin:2: .* Nothing was/) });

  await sql`alter table evm.watchlist_addresses add constraint last check (address !~ '50000$')`;
  const refused = await watch(input);
  expect(refused.stderr).toMatch(/checked 50,000 lines\n.*sent 50,000 of 50,001 .*\n.*"last"/);
  expect(await indexer.count("evm.watchlist_addresses")).toBe(0);

  await sql`alter table evm.watchlist_addresses drop constraint last`;
  expect((await watch(input)).stdout).toMatch(/^Added 50,001 addresses.*\nNo subscription/);
  expect(await indexer.count("evm.watchlist_addresses")).toBe(50_001);
});
