import { expect } from "vitest";
import { install } from "../../runner/install/index.ts";
import { packageVersion } from "../../runner/install/sources.ts";
import { test } from "../support/database.ts";

test("the owner installs without being a superuser", async ({ sql }) => {
  const [row] = await sql`select evm.version(), current_setting('is_superuser') as superuser`;
  expect(row).toEqual({ version: packageVersion(), superuser: "off" });
});

test("of several installs at once, one does the work", async ({ newDatabase }) => {
  const { databaseUrl } = await newDatabase({ installed: false });
  const outcomes = await Promise.all([1, 2, 3].map(() => install({ databaseUrl })));
  expect(outcomes.sort()).toEqual(["installed", "unchanged", "unchanged"]);
});
