import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

export type SourceFile = Readonly<{ path: string; text: string }>;

/** Everything that this release installs. */
export type Sources = Readonly<{
  root: string;
  version: string;
  preflight: SourceFile;
  /** Follows the preflight of an install, but not that of an uninstall. */
  opening: SourceFile;
  migrations: (SourceFile & { name: string })[];
  /** The files of sql/, in load order. */
  definitions: SourceFile[];
  checksum: string;
}>;

/** The package's folder, which is one level further up from compiled code. */
export function packageRoot(): string {
  let folder = path.dirname(fileURLToPath(import.meta.url));
  while (!fs.existsSync(path.join(folder, "sql", "order.txt"))) {
    if (folder === path.dirname(folder)) {
      throw new Error("pg-evm cannot find its SQL files. If you bundle it, mark it as external.");
    }
    folder = path.dirname(folder);
  }
  return folder;
}

export function packageVersion(root = packageRoot()): string {
  return JSON.parse(fs.readFileSync(path.join(root, "package.json"), "utf8")).version;
}

let own: Sources | undefined;

/** Read once: an upgrade may replace the files under a process that still runs the old code. */
export function ownSources(): Sources {
  own ??= readSources();
  return own;
}

export function readSources(root = packageRoot()): Sources {
  // A checkout with Windows line ends must have the same checksum as any other.
  const read = (file: string): SourceFile => ({
    path: file,
    text: fs.readFileSync(path.join(root, file), "utf8").replaceAll("\r\n", "\n"),
  });

  const migrations = fs
    .readdirSync(path.join(root, "migrations"))
    .filter((file) => file.endsWith(".sql"))
    .sort()
    .map((file) => ({ ...read(`migrations/${file}`), name: path.basename(file, ".sql") }));
  const definitions = read("sql/order.txt")
    .text.split("\n")
    .map((line) => line.replace(/#.*/, "").trim())
    .filter(Boolean)
    .map((file) => read(`sql/${file}`));

  const checksum = createHash("sha256")
    .update(JSON.stringify([migrations.map(({ name }) => name), definitions]))
    .digest("hex");
  const preflight = read("sql/1-base/install/preflight.sql");
  const opening = read("sql/1-base/install/suspend_defaults.sql");
  return {
    root,
    version: packageVersion(root),
    preflight,
    opening,
    migrations,
    definitions,
    checksum,
  };
}
