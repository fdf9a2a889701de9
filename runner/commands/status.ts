import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import { connectNow, type Sql } from "../database/connect.ts";
import { describeError } from "../database/errors.ts";
import { withSettings } from "../database/settings.ts";
import { assertSchemaCurrent, isInstalled } from "../install/state.ts";
import { escapeControls } from "../log.ts";
import { defineCommand } from "./command.ts";
import { type Progress, renderStatus } from "./status/render.ts";

export const command = defineCommand({
  description: "Shows each subscription's progress, with a map of its indexed and missing blocks.",
  flags: {
    watch: { short: "w", help: "Refresh every second, until stopped" },
    json: {
      help: "Write the rows of evm.status and what reads them as JSON, on one line",
    },
  },
  runsUntilStopped: (flags) => flags.watch === true,
  async execute({ flags, signal, log, database }) {
    const sql = withSettings(await connectNow((await database()).url, { max: 1 }));
    const read = () => (flags.json ? readJson(sql) : readText(sql));
    try {
      if (!(await isInstalled((text) => sql.unsafe(text)))) {
        throw new Error("pg-evm is not installed in this database. Run: pg-evm install");
      }
      let frame = await read().catch(async (error) => {
        // A database that awaits its upgrade may lack a view.
        if (error.code === "42P01") await assertSchemaCurrent(sql);
        throw error;
      });
      if (!flags.watch) return void process.stdout.write(frame);

      const onScreen = process.stdout.isTTY && !flags.json;
      let isRead = true;
      process.stdout.once("error", () => {
        isRead = false;
      });
      for (let shown = ""; isRead; ) {
        if (onScreen) redraw(frame);
        else if (frame !== shown) process.stdout.write(frame);
        shown = frame;
        await sleep(1000, undefined, { signal });
        frame = await read().catch((error) => {
          const problem = `cannot read the status: ${describeError(error)}`;
          if (onScreen) return `${problem}\n`;
          log("warn", problem);
          return shown;
        });
      }
    } finally {
      await sql.end({ timeout: 0 });
    }
  },
});

function readsIt(sql: Sql) {
  return sql`handler.chain_id = status.chain_id and status.name = any (handler.subscriptions)`;
}

function feedsOfIt(sql: Sql) {
  return sql`to_jsonb(array(
    select to_jsonb(feed) from feed where status.name = any (feed.subscriptions) order by name))`;
}

async function readJson(sql: Sql): Promise<string> {
  const [row] = await sql`
    with handler as materialized (table evm.handler_status),
    feed as materialized (table evm.feed_status),
    rollup as materialized (table evm.rollup_status)
    select coalesce(
      jsonb_agg(
        to_jsonb(status) || jsonb_build_object(
          'eta_seconds', round(extract(epoch from eta)),
          'handlers', array(
            select to_jsonb(handler) from handler where ${readsIt(sql)} order by name),
          'feeds', ${feedsOfIt(sql)},
          'rollups', array(
            select to_jsonb(rollup) from rollup
            where status.name = any (rollup.subscriptions) order by name))
        order by name
      ),
      '[]'
    )::text as json
    from evm.status
  `;
  return `${escapeControls(row?.json)}\n`;
}

async function readText(sql: Sql): Promise<string> {
  const rows = await sql<Progress[]>`
    with handler as materialized (table evm.handler_status),
    feed as materialized (table evm.feed_status),
    rollup as materialized (table evm.rollup_status)
    select name, chain_id, dataset, state, indexed_through, head_block, percent::float8,
           blocks_per_second::float8, extract(epoch from eta)::float8 as eta_seconds, problem,
           wanted::text, covered::text,
           array_to_json(array(
             select format('handler %s is %s: %s', name, state, problem)
             from handler
             where ${readsIt(sql)} and problem is not null
             union all
             select format('rollup %s is %s: %s', name, state, problem)
             from rollup
             where status.name = any (rollup.subscriptions) and problem is not null
             order by 1)) as handler_problems,
           ${feedsOfIt(sql)} as feeds
    from evm.status
    order by chain_id, name
  `;
  const { columns, isTTY } = process.stdout;
  const color = isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  return renderStatus(rows, { width: isTTY ? columns || 80 : 1000, color });
}

/** Draws over the last frame, without flicker, and leaves out what would scroll the top away. */
function redraw(frame: string): void {
  const { columns, rows } = process.stdout;
  let room = (rows || 24) - 2;
  const lines = frame.trimEnd().split("\n");
  const fitting = lines.filter((line) => {
    room -= Math.ceil((stripVTControlCharacters(line).length || 1) / (columns || 80));
    return room >= 0;
  });
  if (fitting.length < lines.length) fitting.push(`… ${lines.length - fitting.length} more lines`);
  process.stdout.write(`\x1b[H${fitting.map((line) => `${line}\x1b[K\n`).join("")}\x1b[J`);
}
