import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { temporaryFolder } from "../../support/cli.ts";
import type { Json } from "../../support/rpc-server.ts";
import { mineTransfers, tokenTransfers } from "../../support/transfers.ts";
import { expectSame, test } from "./support.ts";

const sha256 = (content: string | Buffer) => createHash("sha256").update(content).digest("hex");

test.beforeEach(async ({ indexer, archive, chain, node }) => {
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(100);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  expect(node.calls).not.toEqual([]);
  await archive.export("--file-rows=1");
});

test("damage is refused by name, and nothing is kept", async ({ indexer, archive, copy }) => {
  const intact = temporaryFolder();
  fs.cpSync(archive.folder, intact, { recursive: true });
  const at = (name: string) => path.join(archive.folder, name);
  const [earlier, name] = archive.files("/logs/");
  const bytes = fs.readFileSync(at(name));
  const text = fs.readFileSync(at("manifest.json"), "utf8");

  /** Changes the manifest, or its entry of the last file, and makes its checksum right again. */
  function rewrite(change: (manifest: Json, file: Json) => void) {
    const { checksum: _old, ...manifest } = JSON.parse(text);
    change(manifest, manifest.chains[0].segments.at(-1).files.at(-1));
    const checksum = sha256(JSON.stringify(manifest));
    fs.writeFileSync(at("manifest.json"), JSON.stringify({ ...manifest, checksum }));
  }
  function swapIn(content: Buffer) {
    fs.writeFileSync(at(name), content);
    rewrite((_, file) => Object.assign(file, { bytes: content.length, sha256: sha256(content) }));
  }
  function linkOut() {
    fs.rmSync(at(name));
    fs.symlinkSync(path.join(intact, name), at(name));
  }

  const cases: [() => void, string][] = [
    [() => fs.rmSync(at(name)), `${name} is missing`],
    [() => fs.truncateSync(at(name), 100), `${name} has 100 bytes`],
    [() => fs.writeFileSync(at(name), bytes.with(40, bytes[40] ^ 1)), `${name} does not match`],
    [() => swapIn(Buffer.from("some other kind of file")), `${name} is not the file`],
    [() => swapIn(fs.readFileSync(at(archive.files("/decoded/")[0]))), `${name} is not the file`],
    [() => swapIn(fs.readFileSync(at(earlier))), `${name} has rows of another chain or other`],
    [linkOut, `${name} is a link`],
    [() => rewrite((_, file) => Object.assign(file, { path: `../${name}` })), `"../${name}"`],
    [() => rewrite((manifest) => Object.assign(manifest, { version: 2 })), "format version 2"],
    [() => fs.writeFileSync(at("manifest.json"), text.replace("56", "57")), "json is damaged"],
    [() => fs.truncateSync(at("manifest.json"), 50), "json is damaged"],
    [() => fs.writeFileSync(at("manifest.json"), "{}"), "not that of a pg-evm archive"],
    [() => fs.rmSync(at("manifest.json")), "it has no manifest.json"],
  ];
  for (const [damage, message] of cases) {
    damage();
    const result = await archive.run("import", copy);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
    expect([await copy.count("evm.chains"), await copy.count("evm.logs")]).toEqual([0, 0]);
    fs.rmSync(archive.folder, { recursive: true });
    fs.cpSync(intact, archive.folder, { recursive: true });
  }

  fs.writeFileSync(at(name), bytes.with(40, bytes[40] ^ 1));
  expect((await archive.export("--file-rows=1")).stdout).toContain("Wrote 1 of 4 files");
  const mended = fs.readFileSync(at("manifest.json"), "utf8");
  fs.writeFileSync(at("manifest.json"), `\ufeff${mended.replaceAll("\n", "\r\n")}`);
  await archive.importInto(copy);
  await expectSame(copy, indexer);
});

test("another definition, or another history, is refused", async ({
  archive,
  copy,
  chain,
  node,
}) => {
  await copy.addChain(chain.chainId, node.url);
  await copy.subscribe("coin", { abi: tokenTransfers.abi, from_block: 5 });
  expect((await archive.run("import", copy)).stderr).toMatch(
    /subscription coin exists here with another definition.*differ in address, from_block/,
  );

  chain.reorg(5);
  mineTransfers(chain, 10, 20);
  chain.mineEmpty(200);
  await copy.sql`update evm.subscriptions set name = 'mine'`;
  await copy.runUntilIdle();
  const { code, stderr } = await archive.run("import", copy);
  expect(stderr).toContain(`another history of chain ${chain.chainId}`);
  expect([code, await copy.count("evm.subscriptions")]).toEqual([1, 1]);
});
