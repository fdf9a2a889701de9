import { expect } from "vitest";
import { readSources } from "../../runner/install/sources.ts";
import { test } from "../support/database.ts";

const { definitions, migrations } = readSources();
const withoutComments = (sql) =>
  sql.replace(/^comment on [\s\S]*?';$/gm, "").replace(/('[^']*')|--.*/g, "$1");

test("no function's text is read under the caller's standard_conforming_strings", async ({
  sql,
}) => {
  const open = await sql`
    select oid::regproc::text from pg_proc
    where pronamespace::regnamespace::text in ('evm', 'evm_private')
      and strpos(regexp_replace(prosrc, 'E''[^'']*''', '', 'g'), chr(92)) > 0
      and 'standard_conforming_strings=on' <> all (coalesce(proconfig, '{}'))`;
  expect([...open]).toEqual([]);
});

test("messages are ASCII, which every client_encoding can take", () => {
  const lines = definitions.flatMap(({ text }) => withoutComments(text).split("\n"));
  expect(lines.filter((line) => /[^ -~]/.test(line))).toEqual([]);
});

test("every UPDATE and DELETE has a WHERE of its own, as pg-safeupdate demands", () => {
  // Hints tell users to "delete from evm.subscriptions.", with a full stop.
  const start =
    /\bdelete\s+from\s+[\w.%$]*\w(?![\w.%$])|\bupdate\s+[\w.%$]+(\s+as\s+\w+)?\s+set\s/g;
  const statements = [...migrations, ...definitions].flatMap(({ path, text }) => {
    const code = withoutComments(text);
    return [...code.matchAll(start)].map(({ index }) => {
      let [own, depth] = ["", 0];
      for (const char of code.slice(index)) {
        depth += Number(char === "(") - Number(char === ")");
        if (depth < 0 || char === ";") break;
        if (depth === 0) own += char;
      }
      return `${path}: ${own}`;
    });
  });
  expect(statements.length).toBeGreaterThan(100);
  expect(statements.filter((statement) => !/\bwhere\b/.test(statement))).toEqual([]);
});
