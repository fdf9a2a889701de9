import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { expect } from "vitest";
import { runCli, startCli } from "../../support/cli.ts";
import { eventually, test } from "../../support/indexer.ts";
import { projectRoot } from "../../support/requirements.ts";
import { token } from "../../support/scripted-chain.ts";
import { mineTransfers } from "../../support/transfers.ts";

const command = [process.execPath, path.join(projectRoot, "examples", "demo", "main.ts")];
const psql = /psql "\$\(cat (\S+)\)"/;

test("the demo shows a payment and its undoing, then exits and leaves nothing", async () => {
  const { code, stdout, stderr } = await runCli([], { command });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });

  const [before, after] = stdout.split("A reorg replaces");
  expect(before).toMatch(/coin +\| live/);
  expect(before).toContain("1000000.00");
  expect(after).not.toContain("1000000.00");
  expect(after).toMatch(/101 \| +1 \| +2/);
  expect(fs.existsSync(path.dirname(psql.exec(after)?.[1] ?? "."))).toBe(false);
});

test("the demo follows a given node until it is interrupted", async ({ chain, serve }) => {
  mineTransfers(chain, 500, 990, 995, 1000);
  const demo = startCli(["--rpc", (await serve(chain)).url, "--stay"], { command });
  try {
    const [, urlFile] = await demo.waitFor(psql);
    expect(demo.output.stdout).toMatch(new RegExp(`${token} \\| +3\\n`));

    mineTransfers(chain, 1001);
    const databaseUrl = fs.readFileSync(urlFile, "utf8").trim();
    const newest = ["sql", "select max(value) from evm_decoded.erc20_transfer"];
    await eventually(async () => (await runCli(newest, { databaseUrl })).stdout).toContain("1001");
  } finally {
    expect(await demo.kill("SIGINT")).toMatchObject({ code: 0 });
  }
});
