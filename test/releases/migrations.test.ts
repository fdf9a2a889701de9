import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { projectRoot } from "../support/requirements.ts";
import { describeReleases } from "./releases.ts";

const namesIn = (root: string) => fs.readdirSync(path.join(root, "migrations")).sort();
const read = (root: string, name: string) =>
  fs.readFileSync(path.join(root, "migrations", name), "utf8");

describeReleases((checkOut) => {
  test("its migrations still come first, unchanged", () => {
    const release = checkOut();
    const names = namesIn(release);
    expect(namesIn(projectRoot).slice(0, names.length)).toEqual(names);
    for (const name of names) {
      const advice = `migrations/${name} is released. Add a migration instead`;
      expect(read(projectRoot, name), advice).toBe(read(release, name));
    }
  });
});
