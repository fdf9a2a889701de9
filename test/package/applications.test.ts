import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { expect } from "vitest";
import { temporaryFolder } from "../support/cli.ts";
import { test } from "../support/indexer.ts";
import { projectRoot } from "../support/requirements.ts";
import { ScriptedChain, transfer } from "../support/scripted-chain.ts";
import { shell } from "./support.ts";

const read = (name: string) => fs.readFileSync(path.join(projectRoot, name), "utf8");
const blocksIn = (text: string, language: string) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, "gms"))].map(
    ([, code]) => code,
  );

const [opening, ...sections] = read("docs/applications.md").split(/^## /m);
const usdc = "0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48";
const to = "0xde0b295669a9fd93d5f28d9ec85e40f4cb697bae";

test.for(["Drizzle", "Kysely", "GraphQL"])(
  "the recipe for %s finds a checksummed address, and sorts amounts as numbers",
  async (tool, { indexer, serve, sql, databaseUrl }) => {
    // As text, they would sort the other way round.
    const values = [10n ** 30n + 1n, 20n, 9n];
    const chain = new ScriptedChain({ chainId: 1 });
    chain.mineAt(19_000_500, ...values.map((value) => transfer(value, { token: usdc, to })));
    chain.mine(transfer(1, { token: usdc }));
    await indexer.addChain(1, (await serve(chain)).url);
    await sql.unsafe(blocksIn(read("README.md"), "sql")[0].split("call evm.wait")[0]);
    await sql.unsafe(blocksIn(opening, "sql")[0]);
    await indexer.runUntilIdle();

    const recipe = sections.find((text) => text.startsWith(tool)) ?? "";
    const project = temporaryFolder();
    fs.writeFileSync(path.join(project, "package.json"), '{"type": "module"}');
    for (const code of blocksIn(recipe, "ts")) {
      fs.writeFileSync(path.join(project, code.slice(3, code.indexOf("\n"))), code);
    }
    // This checkout's Node, since the machine's may be too old for these tools.
    const commands = `set -e; PATH="$NODE:$PATH"\n${blocksIn(recipe, "sh")}`;
    const env = { DATABASE_URL: databaseUrl, NODE: path.dirname(process.execPath) };
    const lastLine = (await shell(project, commands, env)).trim().split("\n").at(-1) ?? "";
    expect(JSON.parse(lastLine)).toEqual(values.map((value) => ({ to, value: `${value}` })));
  },
);
