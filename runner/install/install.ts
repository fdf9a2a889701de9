import { connectNow } from "../database/connect.ts";
import { withSettings } from "../database/settings.ts";
import { createLog, type Log } from "../log.ts";
import type { Outcome } from "./apply.ts";
import { ownSources, type Sources } from "./sources.ts";
import { assertNotNewer, isCurrent, readInstallation } from "./state.ts";

export type InstallOptions = Readonly<{ databaseUrl: string; log?: Log }>;

/** Installs or upgrades pg-evm, as a role that owns the database. Safe to repeat, and to race. */
export async function install(
  { databaseUrl, log = createLog() }: InstallOptions,
  sources: Sources = ownSources(),
): Promise<Outcome> {
  const sql = withSettings(await connectNow(databaseUrl, { max: 1 }));
  try {
    const installed = await readInstallation((text) => sql.unsafe(text));
    if (installed) assertNotNewer(installed, sources);
    if (installed && isCurrent(installed, sources)) return "unchanged";
  } finally {
    await sql.end({ timeout: 0 });
  }
  // Most starts end above, and need not load the migration tools.
  const { apply } = await import("./apply.ts");
  return apply(databaseUrl, sources, log);
}
