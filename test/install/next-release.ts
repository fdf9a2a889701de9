import fs from "node:fs";
import path from "node:path";
import { temporaryFolder } from "../support/cli.ts";
import { projectRoot } from "../support/requirements.ts";

const parts = ["runner", "sql", "migrations", "package.json"];

function copyOfProject() {
  const root = temporaryFolder();
  fs.symlinkSync(path.join(projectRoot, "node_modules"), path.join(root, "node_modules"));
  for (const part of parts) {
    fs.cpSync(path.join(projectRoot, part), path.join(root, part), { recursive: true });
  }
  return root;
}

/** The folder of a later release: this one, with a migration and a file of definitions more. */
export function copyAsNextRelease({
  migration = "create table evm.added (id int);",
  definition = "",
} = {}) {
  const root = copyOfProject();
  const write = (file: string, text: string) => fs.writeFileSync(path.join(root, file), text);
  const order = fs.readFileSync(path.join(root, "sql/order.txt"), "utf8");
  write("package.json", '{"version": "99.0.0", "type": "module"}');
  write("migrations/9999_next.sql", `-- Up Migration\n${migration}\n`);
  write("sql/next.sql", definition);
  write("sql/order.txt", order.replace(/^\S*access\/privileges.sql/m, "next.sql\n$&"));
  return root;
}
