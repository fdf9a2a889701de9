import fs from "node:fs";
import { expect } from "vitest";
import { test } from "../support/database.ts";
import { readCatalog, referenceFile, renderReference } from "../support/reference.ts";

test("every public table, column, view and function has a comment", async ({ sql }) => {
  const { relations, routines } = await readCatalog(sql);
  const columns = relations.flatMap((relation) =>
    relation.columns.map((column) => ({ ...column, name: `${relation.name}.${column.name}` })),
  );
  const objects = [...relations, ...columns, ...routines];
  expect(objects.map(({ name }) => name)).toContain("status.state");
  expect(objects.filter(({ comment }) => !comment).map(({ name }) => name)).toEqual([]);
});

test("docs/reference.md is what `npm run reference` writes", async ({ sql }) => {
  expect(fs.readFileSync(referenceFile, "utf8")).toBe(renderReference(await readCatalog(sql)));
});
