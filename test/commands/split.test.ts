import * as fc from "fast-check";
import { expect, test } from "vitest";
import { splitStatements } from "../../runner/commands/sql/split.ts";

const statements = [
  "select 'a;b''c;'",
  String.raw`select 'ends in a backslash\'`,
  String.raw`select E'it\'s; ''\'; \\'`,
  String.raw`select date'\'`,
  'select 1 as "a;""b"',
  "select $$;$$, $tag$ $$; $tag$, $é$;$é$",
  "select a$b$, $1",
  "select /* ; /* nested; */ ; */ 1",
  "select -- it's; a comment\n 1",
  "begin",
  "end",
  "select case when true then 1 end",
  "create rule r as on insert to t do also (select 1; select 2)",
  "create function f() returns int BEGIN /* c */ ATOMIC select case when true then 1 end; select t.end as end from t; END",
];

test("statements come apart as they were joined", () => {
  const gap = fc.constantFrom(";", " ;\n", ";;", "; -- it's\n", ";/* ' */");
  const script = fc.array(fc.tuple(fc.constantFrom(...statements), gap));
  fc.assert(
    fc.property(script, (parts) => {
      const split = splitStatements(parts.flat().join(""), "script");
      expect(split.map(({ text }) => text)).toEqual(parts.map(([text]) => text));
    }),
    { seed: 1 },
  );
});

test("each statement knows its line, and the last needs no semicolon", () => {
  expect(splitStatements("-- title\n\nselect\n1;\nselect 2", "script")).toEqual([
    { text: "select\n1", line: 3 },
    { text: "select 2", line: 5 },
  ]);
});

test.each([
  ["select 1;\nselect 'open", "script:2: this ' is never closed"],
  ["do $x$ begin", "script:1: this $x$ is never closed"],
  ["select\u00a01", "script:1: a no-break space"],
  ["/* /* */", "script:1: this /* is never closed"],
  ["select 1;\n\\copy t from stdin", "script:2: \\copy is a command of psql"],
])("%j is refused", (script, message) => {
  expect(() => splitStatements(script, "script")).toThrow(message);
});
