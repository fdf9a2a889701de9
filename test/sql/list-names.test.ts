import { expect, onTestFinished } from "vitest";
import { connect } from "../../runner/database/connect.ts";
import { createIndexer, test } from "../support/indexer.ts";
import { alice, bob } from "../support/scripted-chain.ts";

async function start(databaseUrl: string) {
  const warnings: string[] = [];
  const sql = connect(databaseUrl, {
    max: 1,
    onnotice: ({ severity, message }) => severity === "WARNING" && warnings.push(message),
  });
  onTestFinished(() => sql.end());
  const indexer = createIndexer({ sql, databaseUrl });
  await indexer.addChain(1);
  return {
    ...indexer,
    warnings,
    join: (watchlist, address) => indexer.insert("evm.watchlist_addresses", { watchlist, address }),
    lists: async (table) =>
      (await indexer.rows(`select distinct watchlist from ${table}`)).map((row) => row.watchlist),
  };
}

test("spaces and marks around a name make no second list", async ({ databaseUrl }) => {
  const { subscribe, insert, join, lists, warnings } = await start(databaseUrl);
  await subscribe("maker", { abi: "event Made(address child)" });
  await subscribe("children", { watchlist: "customers " });
  const factory = { subscription: " Maker", event: "Made", argument: "child" };
  await insert("evm.factories", { watchlist: "\u00a0customers", ...factory });
  await join("\uFEFFcustomers", alice);
  await join("customers\r", bob);

  expect(await lists("evm.watchlist_addresses")).toEqual(["customers"]);
  expect(await lists("evm.factories")).toEqual(["customers"]);
  expect(await lists("evm.subscriptions where name = 'children'")).toEqual(["customers"]);
  expect(warnings).toEqual([]);
});

test("another case is another list, which warns until it is used", async ({ databaseUrl }) => {
  const { subscribe, join, status, warnings } = await start(databaseUrl);
  await subscribe("lower", { watchlist: "customers" });
  await join("customers", alice);
  await join("Customers", bob);
  const told = "differ only by case or spaces, and no subscription uses 'Customers'";
  expect(warnings.splice(0)).toEqual([expect.stringContaining(told)]);
  expect((await status("lower")).problem).toContain(told);

  await subscribe("upper", { watchlist: "Customers" });
  expect(warnings).toEqual([]);
  expect((await status("lower")).problem ?? "").not.toContain("differ");
});

test("lists that have such names keep them, and a stray one shows", async ({ databaseUrl }) => {
  const { sql, subscribe, join, lists, status } = await start(databaseUrl);
  // An archive of an earlier release brings them.
  await sql`set pg_evm.importing = on`;
  await subscribe("padded", { watchlist: "team " });
  await join("\uFEFFcustomers", alice);
  await sql`reset pg_evm.importing`;

  await join("team ", bob);
  await sql`update evm.subscriptions set priority = 1`;
  expect(await lists("evm.subscriptions")).toEqual(["team "]);
  expect((await lists("evm.watchlist_addresses")).sort()).toEqual(["team ", "\uFEFFcustomers"]);

  await subscribe("plain", { watchlist: "customers" });
  const [, stray] = /no subscription uses (U&'.*?')/.exec((await status("plain")).problem);
  await sql.unsafe(
    `update evm.watchlist_addresses set watchlist = 'customers' where watchlist = ${stray}`,
  );
  expect((await status("plain")).problem ?? "").not.toContain("watchlist");
});

test("a subscription without chain_id is told so", async ({ indexer, sql }) => {
  await indexer.addChain(10);
  await expect(sql`insert into evm.subscriptions (name) values ('a')`).rejects.toMatchObject({
    message: "chain_id is missing",
    detail: "evm.chains has 10.",
  });
});
