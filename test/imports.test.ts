import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { projectRoot } from "./support/requirements.ts";

/** The parts of runner/, in the order of the data flow. Each imports only from those before it. */
const order = [
  "log.ts",
  "folder-lock.ts",
  "database",
  "install",
  "rpc/transport",
  "rpc/protocol",
  "rpc/replies",
  "rpc/endpoints",
  "rpc/logs",
  "rpc/portal",
  "rpc/client",
  "stage",
  "verify",
  "fetch",
  "search",
  "work",
  "options.ts",
  "run.ts",
  "read-feed.ts",
  "index.ts",
  "archive",
  "monitor",
  "commands",
  "main.ts",
];

const root = path.join(projectRoot, "runner");
const files = fs
  .readdirSync(root, { recursive: true, encoding: "utf8" })
  .filter((file) => file.endsWith(".ts"))
  .map((file) => file.replaceAll(path.sep, "/"));

const partOf = (file) => order.find((part) => file === part || file.startsWith(`${part}/`)) ?? file;
const place = (file) => order.indexOf(partOf(file));

function importsOf(file) {
  const source = fs.readFileSync(path.join(root, file), "utf8");
  return [...source.matchAll(/(?:from |import[ (])"(\.[^"]+)"/g)].map(([, target]) =>
    path.posix.join(path.posix.dirname(file), target),
  );
}

test("every part of the runner has its place in the order", () => {
  expect([...new Set(files.map(partOf))].sort()).toEqual(order.toSorted());
});

test("imports run one way", () => {
  const imports = files.flatMap((file) => importsOf(file).map((target) => ({ file, target })));
  expect(imports.length).toBeGreaterThan(files.length);
  expect(imports.filter(({ file, target }) => place(target) > place(file))).toEqual([]);
});

test("no files import each other in a circle, even for a type", () => {
  const visited = new Set();
  const circles: string[] = [];
  function visit(file, trail) {
    if (trail.includes(file)) circles.push([...trail.slice(trail.indexOf(file)), file].join(" > "));
    if (visited.has(file)) return;
    visited.add(file);
    for (const target of importsOf(file)) visit(target, [...trail, file]);
  }
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});
