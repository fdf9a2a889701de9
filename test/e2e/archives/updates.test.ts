import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { expect } from "vitest";
import { startCli } from "../../support/cli.ts";
import { addSummer, handles, totalOf } from "../../support/handlers.ts";
import { eventually } from "../../support/indexer.ts";
import { otherToken, token, transfer, transferAbi } from "../../support/scripted-chain.ts";
import { mineTransfers, range, storedValues, tokenTransfers } from "../../support/transfers.ts";
import { expectSame, test } from "./support.ts";

test.beforeEach(async ({ indexer, chain, node }) => {
  expect(node.calls).toEqual([]);
  for (const block of range(10, 100, 10)) {
    chain.mineAt(block, transfer(block), transfer(1, { token: otherToken }));
  }
  await indexer.sql`update evm.chains set finality_depth = 0`;
});

const archivedValues = async (archive) => {
  const rows = await archive.duck(
    "select value::integer from './*/decoded/coin_transfer/*.parquet' order by block_number",
  );
  return rows.flat();
};

test("only the files whose rows changed are written again", async ({
  indexer,
  archive,
  copy,
  chain,
}) => {
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 30 });
  await indexer.runUntilIdle();
  await archive.export("--file-rows=2");
  const [first, manifest] = [archive.files(), archive.manifest()];
  await archive.importInto(copy);
  expect((await archive.export("--file-rows=2")).stdout).toContain("Wrote 0 of 8 files");
  expect(archive.manifest()).toEqual(manifest);

  mineTransfers(chain, 110);
  await indexer.sql`select evm.backfill('coin', 15, 29)`;
  await indexer.subscribe("other", { address: [otherToken], from_block: 100, to_block: 100 });
  await indexer.runUntilIdle();
  await archive.export("--file-rows=2");
  expect(archive.files().filter((name) => first.includes(name))).toHaveLength(5);
  expect(await archivedValues(archive)).toEqual(range(20, 110, 10));

  await archive.importInto(copy);
  await expectSame(copy, indexer, "select name, covered from evm.status order by name");
});

test("--follow keeps up with blocks, members, a reindex and a rollback", async ({
  indexer,
  archive,
  copy,
  chain,
  node,
}) => {
  await indexer.insert("evm.watchlist_addresses", { watchlist: "list", address: token });
  await indexer.subscribe("coin", { watchlist: "list", abi: transferAbi });
  const undo = node.intercept("eth_getLogs", async (_call, next) =>
    (await next()).filter((log) => Number(log.blockNumber) !== 20),
  );
  await indexer.runUntilIdle();
  undo();
  const follower = startCli(["export", archive.folder, "--follow", "--interval=1"], indexer);
  const holds = (count: number) =>
    eventually(async () => (await archivedValues(archive).catch(() => [])).length).toBe(count);
  await holds(9);

  // The follower sleeps through each change, and wakes to coverage that is as it was.
  async function unseen(change: () => PromiseLike<unknown>) {
    process.kill(follower.pid as number, "SIGSTOP");
    await change();
    await indexer.runUntilIdle();
    process.kill(follower.pid as number, "SIGCONT");
  }
  await unseen(() => indexer.sql`select evm.reindex('coin', 20, 20)`);
  await holds(10);
  await unseen(() =>
    indexer.insert("evm.watchlist_addresses", { watchlist: "list", address: otherToken }),
  );
  await holds(20);
  await unseen(() => {
    chain.reorg(95);
    chain.mineAt(100, transfer(7));
    return indexer.sql`select evm.rollback(${chain.chainId}, 95)`;
  });
  await holds(19);
  await unseen(async () => mineTransfers(chain, 101));
  await holds(20);

  expect((await follower.kill()).code).toBe(0);
  expect(archive.files("/logs/")).toHaveLength(1);
  await archive.importInto(copy);
  await expectSame(copy, indexer);
});

test("pruned blocks stay in the archive", async ({ indexer, archive, copy, chain }) => {
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 5 });
  await indexer.runUntilIdle();
  await archive.export("--file-rows=4");
  await indexer.sql`select evm.prune(${chain.chainId}, 65)`;
  mineTransfers(chain, 110);
  await indexer.runUntilIdle();
  await archive.export("--file-rows=4");
  await archive.export("--file-rows=4");

  await archive.importInto(copy);
  expect(await storedValues(copy)).toEqual(range(10, 110, 10));
  expect(await copy.status("coin")).toMatchObject({ wanted: "{[5,)}", covered: "{[5,111)}" });

  // The sealed files lack the rows that the wider filter matches, so they cover nothing of it.
  await indexer.sql`update evm.subscriptions set address = null`;
  await indexer.runUntilIdle();
  expect((await archive.export()).stderr).toContain("no longer covers blocks 5 to 89");
  expect(archive.manifest().chains[0].subscriptions[0]).toMatchObject({
    covered: [[90, 110]],
    pruned: [[0, 64]],
  });

  await indexer.sql`select evm.rollback(${chain.chainId}, 70)`;
  expect((await archive.run("export", indexer)).stderr).toContain("sealed up to block 89");
});

test("an archive is not emptied by mistake", async ({ indexer, archive, copy }) => {
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await archive.export();
  const files = archive.files();

  await indexer.sql`delete from evm.subscriptions`;
  for (const source of [indexer, copy]) {
    const { code, stderr } = await archive.run("export", source);
    expect(stderr).toContain("would remove blocks 0 to 100 of subscription coin");
    expect(code).toBe(1);
  }
  for (const flag of ["--subscription=nope", "--table=nope", "--chain=404"]) {
    expect((await archive.run("export", indexer, [flag])).stderr).toMatch(/'nope'|chain 404/);
  }
  expect(archive.files()).toEqual(files);

  fs.rmSync(path.join(archive.folder, "manifest.json"));
  expect((await archive.run("export", indexer)).stderr).toContain("has no manifest.json");
  expect(archive.files()).toEqual(files);

  fs.writeFileSync(path.join(archive.folder, path.dirname(files[0]), "mine.parquet"), "");
  await archive.export("--replace");
  expect(archive.files().map((name) => path.basename(name))).toEqual(["mine.parquet"]);
});

test("a killed export, and two at once, leave a valid archive", async ({
  indexer,
  archive,
  copy,
  chain,
}) => {
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await archive.export("--file-rows=1");
  mineTransfers(chain, ...range(101, 160));
  await indexer.runUntilIdle();

  const killed = startCli(["export", archive.folder, "--file-rows=1"], indexer);
  await killed.waitFor(/exported/);
  await killed.kill("SIGKILL");
  await archive.importInto(copy);
  expect(await storedValues(copy)).toEqual(range(10, 100, 10));

  await Promise.all([archive.export("--file-rows=1"), archive.export("--file-rows=1")]);
  expect(await archivedValues(archive)).toEqual(await storedValues(indexer));
  expect(fs.readdirSync(archive.folder)).toEqual([`chain-${chain.chainId}`, "manifest.json"]);
  await archive.importInto(copy);
  await expectSame(copy, indexer);
});

test("a running handler sees imported blocks once, also those behind it", async ({
  indexer,
  archive,
  copy,
  chain,
}) => {
  const sum = (from: number, to: number) => range(from, to, 10).reduce((a, b) => a + b);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 30 });
  await indexer.runUntilIdle();
  await archive.export("--to-block=50");
  await archive.importInto(copy);
  await addSummer(copy, "sums");
  copy.start();
  await handles(copy, "sums", 50);
  expect(await totalOf(copy, "sums")).toBe(sum(30, 50));

  await archive.export("--file-rows=2");
  await archive.importInto(copy);
  await handles(copy, "sums", chain.head);
  expect(await totalOf(copy, "sums")).toBe(sum(30, 100));

  // Imported blocks are final, so there is no undo data to rewind it with.
  await indexer.sql`select evm.backfill('coin', 0, 29)`;
  await indexer.runUntilIdle();
  await archive.export();
  await archive.importInto(copy);
  await eventually(() => copy.rows("select state from evm.handler_status")).toEqual([
    { state: "stale" },
  ]);
  await copy.sql`select evm.reset_handler('sums')`;
  await eventually(() => totalOf(copy, "sums")).toBe(sum(10, 100));
});
