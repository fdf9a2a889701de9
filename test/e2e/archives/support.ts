import fs from "node:fs";
import path from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { expect } from "vitest";
import { runCli, temporaryFolder } from "../../support/cli.ts";
import { test as base, createIndexer, type Indexer } from "../../support/indexer.ts";
import type { Json } from "../../support/rpc-server.ts";
import { differences, snapshot } from "../../support/snapshot.ts";

function createArchive(source: Indexer) {
  const folder = temporaryFolder();
  const run = (command: string, { databaseUrl }: Indexer, flags: string[] = []) =>
    runCli([command, folder, ...flags], { databaseUrl });
  async function succeed(running: ReturnType<typeof run>) {
    const result = await running;
    expect(result.code, result.stderr).toBe(0);
    return result;
  }
  return {
    folder,
    run,
    export: (...flags: string[]) => succeed(run("export", source, flags)),
    importInto: (target: Indexer) => succeed(run("import", target)),
    manifest: (): Json => JSON.parse(fs.readFileSync(path.join(folder, "manifest.json"), "utf8")),
    /** The Parquet files that are there, whatever the manifest says. */
    files: (part = "") =>
      fs
        .readdirSync(folder, { recursive: true, encoding: "utf8" })
        .filter((name) => name.endsWith(".parquet") && name.includes(part))
        .sort(),

    /** Runs a query in DuckDB, with paths from the archive's folder. */
    async duck(query: string) {
      const database = await DuckDBInstance.create(":memory:", {
        autoinstall_known_extensions: "false",
      });
      const connection = await database.connect();
      try {
        const result = await connection.runAndReadAll(query.replaceAll("'./", `'${folder}/`));
        return result.getRowsJson();
      } finally {
        connection.closeSync();
        database.closeSync();
      }
    },
  };
}

/** Adds `archive`, a folder that `indexer` exports to, and `copy`, an indexer with nothing in it. */
export const test = base.extend<{ archive: ReturnType<typeof createArchive>; copy: Indexer }>({
  archive: ({ indexer }, use) => use(createArchive(indexer)),
  copy: async ({ newDatabase }, use) => use(createIndexer(await newDatabase())),
});

export async function expectSame(copy: Indexer, original: Indexer, ...queries: string[]) {
  expect(differences(await snapshot(copy.sql), await snapshot(original.sql))).toEqual([]);
  for (const query of queries) {
    const expected = await original.rows(query);
    expect(expected, query).not.toEqual([]);
    expect(await copy.rows(query), query).toEqual(expected);
  }
}
