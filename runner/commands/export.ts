import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { type Exported, type ExportOptions, exportArchive } from "../archive/export.ts";
import { connectNow, type Sql } from "../database/connect.ts";
import { type DatabaseError, describeError } from "../database/errors.ts";
import { withSettings } from "../database/settings.ts";
import { assertSchemaCurrent } from "../install/state.ts";
import { defineCommand, UsageError, wholeNumber } from "./command.ts";
import { limitOldHeap, limitYoungHeap } from "./heap.ts";
import { plural } from "./plural.ts";
import { userPath } from "./user-path.ts";

const lastBlock = 2n ** 53n - 1n;

export const command = defineCommand({
  operands: ["DIR"],
  description: `Writes final data to a folder of Parquet files, which "pg-evm import" restores.
Run again, it writes only what has changed.`,
  flags: {
    subscription: { value: "NAME", multiple: true, help: "Export only this subscription" },
    table: { value: "NAME", multiple: true, help: "Export only this table" },
    chain: { value: "ID", multiple: true, help: "Export only this chain" },
    "from-block": { value: "N", help: "Leave out earlier blocks" },
    "to-block": { value: "N", help: "Leave out later blocks" },
    follow: { help: "Keep the archive current, until stopped" },
    interval: { value: "SECONDS", help: "With --follow: the pause between exports (60)" },
    "file-rows": { value: "N", help: "About how many rows a file may have (250000)" },
    replace: { help: "Drop what the archive holds of other subscriptions, tables or blocks" },
  },
  runsUntilStopped: (flags) => flags.follow === true,
  async execute({ flags, operands: [argument = ""], signal, log, database }) {
    const folder = userPath(argument);
    if (folder === "") throw new UsageError("DIR is empty");
    if (flags.interval && !flags.follow) throw new UsageError("--interval goes with --follow");
    const block = (flag: "from-block" | "to-block") =>
      flags[flag] === undefined ? undefined : Number(wholeNumber(flag, flags[flag], 0n, lastBlock));
    const seconds = Number(wholeNumber("interval", flags.interval ?? "60", 1n, 86_400n));
    const options: ExportOptions = {
      folder,
      selection: {
        chains: listed(flags.chain)?.map((id) => `${wholeNumber("chain", id, 1n, 2n ** 63n - 1n)}`),
        subscriptions: listed(flags.subscription),
        tables: listed(flags.table),
        from_block: block("from-block"),
        to_block: block("to-block"),
      },
      fileRows: Number(wholeNumber("file-rows", flags["file-rows"] ?? "250000", 1n, 2_000_000n)),
      replace: flags.replace === true,
      log,
      signal,
    };

    limitYoungHeap();
    // A row group's values outlive the young generation, and are garbage soon after.
    limitOldHeap(20);
    const sql = withSettings(await connectNow((await database()).url, { max: 1 }));
    try {
      const exported = await exportOnce(sql, options);
      process.stdout.write(summary(folder, exported));
      if (flags.follow) await follow(sql, options, exported, seconds);
    } finally {
      await sql.end({ timeout: 0 });
    }
  },
});

function listed(values?: string[]): string[] | undefined {
  return values?.flatMap((value) => value.split(","));
}

async function exportOnce(sql: Sql, options: ExportOptions, told: string[] = []) {
  await assertSchemaCurrent(sql);
  const exported = await exportArchive(sql, options);
  for (const warning of exported.warnings) {
    if (!told.includes(warning)) options.log("warn", warning);
  }
  return exported;
}

async function follow(sql: Sql, options: ExportOptions, first: Exported, seconds: number) {
  const { signal, log } = options;
  for (let last = first; ; ) {
    await sleep(1000 * seconds, undefined, { signal });
    const again = { ...options, replace: false, lastText: last.text };
    last = await exportOnce(sql, again, last.warnings).catch((error: DatabaseError) => {
      // What has a code is trouble with the database or the disk, unless SQL has refused.
      if (signal.aborted || !error.code || error.code === "22023") throw error;
      log("warn", `cannot export, and will try again: ${describeError(error)}`);
      return last;
    });
  }
}

function summary(folder: string, { files, written }: Exported): string {
  const rows = files.reduce((sum, file) => sum + file.rows, 0);
  return `Wrote ${written.length} of ${plural(files.length, "file")}. ${folder} holds ${plural(rows, "row")}.\n`;
}
