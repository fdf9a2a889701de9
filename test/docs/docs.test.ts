import fs from "node:fs";
import path from "node:path";
import { parseAbi } from "viem";
import { expect } from "vitest";
import { runCli, temporaryFolder } from "../support/cli.ts";
import { test } from "../support/indexer.ts";
import { findProgram, lacksProgram, projectRoot } from "../support/requirements.ts";
import { ScriptedChain, transfer, transferAbi } from "../support/scripted-chain.ts";

const pages = [
  "README.md",
  ...fs.readdirSync(path.join(projectRoot, "docs")).map((name) => `docs/${name}`),
]
  .filter((name) => name.endsWith(".md"))
  .map((name) => ({ name, text: fs.readFileSync(path.join(projectRoot, name), "utf8") }));

const sqlOf = (text: string) =>
  [...text.matchAll(/^ *```sql\n(.*?)^ *```/gms)].map(([, sql]) => sql);
const [quickStart] = sqlOf(pages[0].text);
const usdc = "0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48";

for (const { name, text } of pages.filter((page) => sqlOf(page.text).length > 0)) {
  test.skipIf(lacksProgram("psql"))(`the SQL in ${name} runs`, async ({ indexer, serve }) => {
    const chain = new ScriptedChain({ chainId: 1 });
    chain.mineAt(19_000_500, transfer(123_456_789, { token: usdc }));
    chain.mineEmpty(600);
    const node = await serve(chain);
    // A page is read from its top, after the README, unless it sets a new database up itself.
    const startsAfresh = name === "README.md" || text.includes("evm.partition_tables(");
    const subscribe = quickStart.slice(0, quickStart.indexOf("call evm.wait"));
    const script = [startsAfresh ? "" : subscribe, ...sqlOf(text)]
      .join("\n")
      .replaceAll(/(https?|wss?):\/\/([\w.-]+\.example|portal\.sqd\.dev)/g, node.url);
    await indexer.addChain(1, node.url);
    if (script.includes("evm.wait(")) await indexer.startAndWait();

    const cwd = temporaryFolder();
    fs.mkdirSync(path.join(cwd, "out", "Pool.sol"), { recursive: true });
    fs.writeFileSync(
      path.join(cwd, "out/Pool.sol/Pool.json"),
      JSON.stringify({ abi: parseAbi([transferAbi]) }),
    );
    const command = [findProgram("psql") as string];
    const flags = ["--no-psqlrc", "--set=ON_ERROR_STOP=1", indexer.databaseUrl];
    const result = await runCli(flags, { command, cwd, input: script });

    expect(result.code, result.stderr).toBe(0);
    if (name === "README.md") expect(result.stdout).toContain("123456789");
  });
}

test("every link between pages leads to a file and a heading", () => {
  const anchorsOf = (file: string) =>
    [...fs.readFileSync(file, "utf8").matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap(({ name, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, target, anchor]) => {
        const file = path.join(projectRoot, target ? path.join(path.dirname(name), target) : name);
        return !fs.existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
      })
      .map(([link]) => `${name}: ${link}`),
  );
  expect(broken).toEqual([]);
});
