import { expect } from "vitest";
import { install } from "../../../runner/install/install.ts";
import { readSources } from "../../../runner/install/sources.ts";
import { token, transferAbi } from "../../support/scripted-chain.ts";
import { mineTransfers, storedValues } from "../../support/transfers.ts";
import { test } from "./support.ts";

/** What a later release's migration might do. */
const laterColumns = `
  alter table evm.logs add column note text, add column weight integer not null default 7;
  alter table evm.watchlist_addresses add column weight integer not null default 7;
  alter table evm.subscriptions add column weight integer not null default 7;
  alter table evm.chains add column weight integer not null default 7;
`;

test.beforeEach(async ({ indexer, chain, node: _ }) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(100);
  await indexer.insert("evm.watchlist_addresses", { watchlist: "list", address: token });
  await indexer.subscribe("coin", { watchlist: "list", abi: transferAbi });
  await indexer.runUntilIdle();
});

test("columns that came after an archive get their defaults", async ({ archive, copy }) => {
  await archive.export();
  await copy.sql.unsafe(laterColumns);
  await archive.importInto(copy);
  expect((await archive.importInto(copy)).stdout).toContain("Imported 0 rows");

  expect(await storedValues(copy)).toEqual([10, 20]);
  expect(await copy.rows("select distinct note from evm.logs")).toEqual([{ note: null }]);
  for (const table of ["logs", "watchlist_addresses", "subscriptions", "chains"]) {
    expect(await copy.rows(`select distinct weight from evm.${table}`)).toEqual([{ weight: 7 }]);
  }
});

test("columns go by name, and none is dropped or made up", async ({ indexer, archive, copy }) => {
  await indexer.sql.unsafe(`
    alter table evm.logs add column a text default 'first', add column b text default 'second'`);
  await archive.export();
  const [file] = archive.files("/logs/");
  async function refusalAfter(change: string) {
    await copy.sql.unsafe(`alter table evm.logs ${change}`);
    const { code, stderr } = await archive.run("import", copy);
    expect([code, await copy.count("evm.subscriptions")]).toEqual([1, 0]);
    return stderr;
  }
  expect(await refusalAfter("add b text")).toContain(`${file} has column a, which is unknown here`);
  expect(await refusalAfter("add a bigint")).toContain("column a is UTF8 instead of INT64");
  expect(await refusalAfter("alter a type text, add c text not null")).toContain("lacks column c");

  await copy.sql`alter table evm.logs drop c`;
  await archive.importInto(copy);
  expect(await copy.rows("select distinct a, b from evm.logs")).toEqual([
    { a: "first", b: "second" },
  ]);
});

test("a subscription with a setting that is unknown here is refused", async ({
  indexer,
  archive,
  copy,
  chain,
}) => {
  await indexer.sql`alter table evm.subscriptions add column weight integer default 7`;
  await archive.export();
  const refusal = async () => (await archive.run("import", copy)).stderr;
  expect(await refusal()).toContain("column weight of evm.subscriptions, which is unknown here");

  await copy.addChain(chain.chainId);
  await copy.subscribe("coin", { watchlist: "list", abi: transferAbi });
  expect(await refusal()).toContain("They differ in weight");
});

test("an upgrade that adds columns leaves sealed files in force", async ({
  indexer,
  archive,
  copy,
  chain,
}) => {
  await archive.export();
  await indexer.sql`select evm.prune(${chain.chainId}, 15)`;
  await archive.export();
  const sealed = archive.files("/0000000010-");
  expect(sealed).toHaveLength(2);

  for (const database of [indexer, copy]) await database.sql.unsafe(laterColumns);
  await install(indexer, { ...readSources(), checksum: "later" });
  await install(indexer);
  expect((await archive.export()).stderr).not.toContain("no longer covers");
  expect(archive.files("/0000000010-")).toEqual(sealed);
  await archive.importInto(copy);
  expect(await storedValues(copy)).toEqual([10, 20]);

  // The archive still knows this database, and so which of its rollbacks it has seen.
  await indexer.sql`select evm.rollback(${chain.chainId}, 17)`;
  await install(indexer, { ...readSources(), checksum: "later still" });
  await install(indexer);
  expect((await archive.run("export", indexer)).stderr).toContain("sealed up to block");
});
