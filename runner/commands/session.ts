import process from "node:process";
import { connectNow, type Sql } from "../database/connect.ts";
import { install } from "../install/install.ts";
import { isInstalled } from "../install/state.ts";
import type { Context } from "./command.ts";
import { formatReport } from "./sql/errors.ts";

/** One connection, whose notices go to stderr. It installs pg-evm if need be, but never upgrades. */
export async function openSession({ database, log }: Pick<Context, "database" | "log">) {
  const { url, directUrl } = await database({ create: true });
  const pool: Sql = await connectNow(url, {
    max: 1,
    max_lifetime: null,
    onnotice: (notice) => process.stderr.write(`${formatReport(notice)}\n`),
  });
  try {
    if (!(await isInstalled((text) => pool.unsafe(text)))) {
      await install({ databaseUrl: directUrl ?? url, log });
      log("info", "installed pg-evm");
    }
    return pool;
  } catch (error) {
    await pool.end({ timeout: 0 });
    throw error;
  }
}

/** For commands that use our private SQL. Unlike the runner's check, any role can make it. */
export function explainOldSchema(error: Error & { code?: string; hint?: string }): never {
  if (error.code === "42883" || error.code === "42703") {
    error.hint = 'The schema may be of another version of pg-evm. "pg-evm install" upgrades it.';
  }
  throw error;
}
