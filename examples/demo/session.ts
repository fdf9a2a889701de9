import { setTimeout as sleep } from "node:timers/promises";
import { styleText } from "node:util";
import { formatTable } from "../../runner/commands/sql/format.ts";
import { connect } from "../../runner/database/connect.ts";

export type Session = ReturnType<typeof openSession>;

/** A connection that prints what it runs and what comes back, as psql would. */
export function openSession(url: string, signal: AbortSignal) {
  const print = (text: string) => console.log(text.replace(/^(?=.)/gm, "  "));
  const sql = connect(url, { max: 1, onnotice: ({ message }) => print(`NOTICE: ${message}`) });
  signal.addEventListener("abort", () => sql.end({ timeout: 0 }));

  return {
    step(title: string): void {
      console.log(`\n${styleText("bold", title)}\n`);
    },

    async show(statement: string): Promise<void> {
      const indent = /^\n( *)/.exec(statement)?.[1] ?? "";
      print(styleText("cyan", `${statement.replaceAll(`\n${indent}`, "\n").trim()};`));
      const rows = await sql.unsafe(statement).raw();
      if (!rows.columns?.length) return;
      const cells = rows.map((row) => row.map((value) => value?.toString() ?? null));
      print(`\n${formatTable(rows.columns, cells).trimEnd()}\n`);
    },

    /** Waits for a query to find a row, and returns it. */
    async until(query: string) {
      for (;;) {
        const [row] = await sql.unsafe(query);
        if (row) return row;
        await sleep(50, undefined, { signal });
      }
    },
  };
}
