// pg-evm is driven as a user would: its command line, and SQL on its public tables.

import type { Sql } from "postgres";
import type { Check } from "../measure/check.ts";
import { type Command, start } from "../measure/processes.ts";
import type { Contender } from "../measure/run.ts";
import { chainId } from "../mock/identity.ts";
import { portalPath } from "../mock/portal.ts";
import { projectPath, times } from "../shared.ts";

type Row = Record<string, string | number | boolean | string[] | undefined>;

export type Setup = {
  /** Rows of `evm.subscriptions`, less the chain. */
  subscriptions: Row[];
  factories?: Row[];
  feeds?: Row[];
  /** Columns of `evm.endpoints` beside the URL. */
  endpoint?: Row;
  /** Columns of `evm.chains` beside its id. */
  chain?: Row;
  /** Adds the node's Portal as a second endpoint. */
  portal?: boolean;
  /** Keeps running, and hears of new blocks over WebSocket. */
  live?: boolean;
  runners?: number;
  flags?: string[];
  checks: Check[];
};

async function insert(sql: Sql, table: string, row: Row): Promise<void> {
  const given = Object.entries(row).filter(([, value]) => value !== undefined);
  await sql`insert into evm.${sql(table)} ${sql(Object.fromEntries(given))}`;
}

export const pgEvmCommand = (database: URL, ...args: string[]): Command => ({
  args: ["runner/main.ts", ...args],
  cwd: projectPath(),
  env: { DATABASE_URL: database.href },
});

export function pgEvm(setup: Setup): Contender {
  return {
    tool: "pg-evm",
    checks: setup.checks,
    async prepare({ url, sql }, node) {
      await start(pgEvmCommand(url, "install")).exited;

      const chain = { chain_id: chainId };
      await insert(sql, "chains", { ...chain, name: "bench", ...setup.chain });
      if (setup.portal) {
        await insert(sql, "endpoints", { ...chain, kind: "sqd", url: node.httpUrl + portalPath });
      }
      for (const url of setup.live ? [node.httpUrl, node.wsUrl] : [node.httpUrl]) {
        await insert(sql, "endpoints", { ...chain, url, ...setup.endpoint });
      }
      for (const row of setup.subscriptions)
        await insert(sql, "subscriptions", { ...chain, ...row });
      for (const row of setup.factories ?? []) await insert(sql, "factories", row);
      for (const row of setup.feeds ?? []) await insert(sql, "feeds", row);

      const flags = [...(setup.live ? [] : ["--until-idle"]), ...(setup.flags ?? [])];
      return times(setup.runners ?? 1, () => pgEvmCommand(url, "run", ...flags));
    },
  };
}

/** Select-list items that give columns of bytes or of hex as `0x…` text. */
export const hex = (...columns: string[]): string =>
  columns.map((column) => `evm.hex(${column}) collate "C"`).join(", ");

export const epoch = (column: string): string => `extract(epoch from ${column})::bigint`;

/** As docs/cli.md advises. */
const denoFlags = "--v8-flags=--max-semi-space-size=16,--heap-growing-percent=150";

export const underDeno = (contender: Contender): Contender => ({
  ...contender,
  prepare: async (database, node) =>
    (await contender.prepare(database, node)).map((command) => ({
      ...command,
      program: projectPath("node_modules/deno/deno"),
      args: ["run", "-A", denoFlags, ...command.args],
    })),
});
