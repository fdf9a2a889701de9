import process from "node:process";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import type { ReservedSql } from "postgres";
import type { DatabaseError } from "../database/errors.ts";
import { escapeControls } from "../log.ts";
import { defineCommand, UsageError } from "./command.ts";
import { openSession } from "./session.ts";
import { StatementError } from "./sql/errors.ts";
import { formatCsv, formatTable } from "./sql/format.ts";
import { type Statement, splitStatements } from "./sql/split.ts";
import { readVariables, type Variables } from "./sql/variables.ts";
import { decodeText, readArgument } from "./text-file.ts";

type Script = Readonly<{ name?: string; statements: Statement[] }>;

export const command = defineCommand({
  operands: ["[SQL]"],
  description: `Runs SQL from the argument, from files or from standard input, and stops at the first
error. Each statement commits on its own. pg-evm is installed first if it is not there.`,
  flags: {
    file: { short: "f", value: "FILE", multiple: true, help: "Run this file" },
    set: { value: "NAME=VALUE", multiple: true, help: "Put this text where the SQL has :'NAME'" },
    "set-file": {
      value: "NAME=FILE",
      multiple: true,
      help: "The same with a file, such as an ABI",
    },
    csv: { help: "Write results as CSV, and nothing else" },
    raw: { help: "With --csv: leave formulas and control characters in text as they are" },
  },
  async execute({ flags, operands: [argument], signal, log, database }) {
    if (flags.raw && !flags.csv) throw new UsageError("--raw goes with --csv");
    const variables = await readVariables(flags.set, flags["set-file"]);
    const scripts = await readScripts(argument, flags.file, variables);
    const pool = await openSession({ database, log });
    try {
      // Reserved, so that a lost connection is an error and not a silent new session.
      const sql = await pool.reserve();
      for (const { name, statements } of scripts) {
        for (const statement of statements) {
          signal.throwIfAborted();
          await execute(sql, statement.text, flags, signal).catch((error: DatabaseError) => {
            throw error.severity ? new StatementError(error, statement, name) : error;
          });
        }
      }
      await assertCommitted(sql);
    } finally {
      await pool.end({ timeout: 0 });
    }
  },
});

async function readScripts(
  argument: string | undefined,
  files: string[] | undefined,
  variables: Variables,
): Promise<Script[]> {
  if (argument !== undefined && files) throw new UsageError("give SQL or -f FILE, not both");
  if (argument !== undefined) {
    if (/^\S+\.sql$/i.test(argument)) throw new UsageError(`to run a file, use -f ${argument}`);
    return [{ statements: splitStatements(argument, "argument", variables) }];
  }
  if (!files && process.stdin.isTTY) throw new UsageError("give SQL, -f FILE or standard input");

  const scripts: Script[] = [];
  for (const file of files ?? ["-"]) {
    const { name, text } = await readArgument(file);
    scripts.push({ name, statements: splitStatements(text, name, variables) });
  }
  return scripts;
}

async function execute(
  sql: ReservedSql,
  text: string,
  { csv, raw }: Readonly<{ csv?: boolean; raw?: boolean }>,
  signal: AbortSignal,
) {
  const query = sql.unsafe(text).signal(signal);
  if (/^copy\b.*\bto\s+stdout\b/is.test(text)) {
    const rows = await query.readable();
    const options = { end: false, signal };
    if (raw || !process.stdout.isTTY) return pipeline(rows, process.stdout, options);
    return pipeline(rows.setEncoding("utf8"), withoutControls, process.stdout, options);
  }
  if (/^copy\b.*\bfrom\s+stdin\b/is.test(text)) {
    if (process.stdin.readableEnded) throw new Error("standard input cannot be both SQL and data");
    const data = decodeText(await buffer(process.stdin), "stdin");
    return pipeline([data], await query.writable(), { signal });
  }

  const result = await query.raw();
  if (result.columns?.length) {
    const rows = result.map((row) => row.map((value) => value?.toString() ?? null));
    process.stdout.write(
      csv ? formatCsv(result.columns, rows, raw) : formatTable(result.columns, rows),
    );
  } else if (!csv) {
    process.stdout.write(`${[result.command, result.count ?? ""].join(" ").trim()}\n`);
  }
}

async function* withoutControls(texts: AsyncIterable<string>) {
  for await (const text of texts) yield escapeControls(text, "\n\t");
}

async function assertCommitted(sql: ReservedSql): Promise<void> {
  // The two times are equal only in a transaction's first statement.
  const [row] = await sql`select now() <> statement_timestamp() as open`.simple();
  if (row?.open) throw new Error("the last BEGIN has no COMMIT, so its changes were rolled back");
}
