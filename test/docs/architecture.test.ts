import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { readSources } from "../../runner/install/sources.ts";
import { test } from "../support/indexer.ts";
import { projectRoot } from "../support/requirements.ts";
import { ScriptedChain, transfer } from "../support/scripted-chain.ts";

const page = fs.readFileSync(path.join(projectRoot, "docs/architecture.md"), "utf8");

const blocksIn = (language: string) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, "gms"))].map(
    ([, code]) => code,
  );

/** The names in backticks in one column of the tables under a heading. */
function namesUnder(heading: string, column: number) {
  const section = page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`)) ?? "";
  return section
    .split("\n")
    .filter((line) => line.startsWith("|"))
    .flatMap((row) => [...row.split("|")[column].matchAll(/`([^`]+)`/g)].map(([, name]) => name))
    .sort();
}

/** The page breaks and indents long statements. */
const unwrapped = (sql: string) =>
  sql.replace(/\s+/g, " ").replaceAll("( ", "(").replaceAll(" )", ")").trim();

test("the page prints the call and the statements that its subscription leads to", async ({
  indexer,
  serve,
}) => {
  const chain = new ScriptedChain({ chainId: 1 });
  chain.mineAt(19_000_042, transfer(7, { token: "0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48" }));
  chain.mineEmpty(200);
  const node = await serve(chain);
  await indexer.addChain(1, node.url);
  await indexer.sql.unsafe(blocksIn("sql")[0]);

  // A trigger's call stack quotes the statement that fired it.
  await indexer.sql.unsafe(`
    create table public.stacks (id serial, stack text);
    create function public.note_stack() returns trigger language plpgsql as $$
    declare
      stack text;
    begin
      get diagnostics stack = pg_context;
      insert into public.stacks (stack) values (stack);
      return null;
    end $$;
    create trigger note_stack after insert on evm.logs
    for each row execute function public.note_stack();
    create trigger note_stack after insert on evm_decoded.coin_transfer
    for each row execute function public.note_stack();
  `);
  await indexer.runUntilIdle();

  const stacks = await indexer.rows("select stack from public.stacks order by id");
  const statements = stacks.map(({ stack }) => /^SQL statement "(.*?)"$/ms.exec(stack)?.[1] ?? "");
  expect(statements).toHaveLength(2);
  expect(blocksIn("pgsql").map(unwrapped)).toEqual(statements.map(unwrapped));

  const calls = node.calls.filter(({ method }) => method === "eth_getLogs");
  expect(blocksIn("json").map((json) => JSON.parse(json))).toEqual(
    calls.map(({ method, params }) => ({ method, params })),
  );
});

test("the page lists exactly the private tables", async ({ sql }) => {
  const tables = await sql`
    select relname from pg_class
    where relnamespace = 'evm_private'::regnamespace and relkind in ('r', 'p') and not relispartition
  `;
  expect(namesUnder("The private tables", 1)).toEqual(tables.map(({ relname }) => relname).sort());
});

test("the page lists exactly the locks, and only an install takes an advisory one", () => {
  const source = readSources()
    .definitions.map(({ text }) => text)
    .join("\n");
  const calls = source.matchAll(/(?:take_lock|mark_lock|add_lock|join concat)\('([a-z ]+)'/g);
  const names = new Set([...calls].map(([, name]) => name.trim()));
  expect(namesUnder("Locks", 2)).toEqual([...names].sort());
  expect(source).not.toMatch(/advisory/);
});
