import type { Command } from "./command.ts";

type Entry = readonly [summary: string, load: () => Promise<{ command: Command }>];

/** A command is loaded only when it is used, which keeps every start quick. */
export const commands: Readonly<Record<string, Entry>> = {
  run: ["Index chains until stopped", () => import("./run.ts")],
  add: ["Subscribe to a contract's events, by its address", () => import("./add.ts")],
  watch: ["Add a file's addresses to a watchlist", () => import("./watch.ts")],
  sql: ["Run SQL without psql", () => import("./sql.ts")],
  status: ["Show each subscription's progress", () => import("./status.ts")],
  export: ["Write final data to a Parquet archive", () => import("./export.ts")],
  import: ["Restore an archive, without a node", () => import("./import.ts")],
  install: ["Install or upgrade the schema", () => import("./install.ts")],
  uninstall: ["Remove the schema and its data", () => import("./uninstall.ts")],
};
