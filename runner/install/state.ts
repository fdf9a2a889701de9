import type { Sql } from "../database/connect.ts";
import type { DatabaseError } from "../database/errors.ts";
import { jobsSchemaVersion } from "./jobs-schema.ts";
import { ownSources, type Sources } from "./sources.ts";

/** The database and this program are of different releases, so it must not go on working. */
export class SchemaMismatchError extends Error {
  override name = "SchemaMismatchError";
}

export type Installation = Readonly<{
  version: string;
  checksum: string;
  serverChanged: boolean;
  jobsVersion: number;
  migrations: string[];
}>;

const undefinedTable = "42P01";

/** Lets both database drivers ask the same questions. */
export type Query = (text: string) => PromiseLike<readonly Record<string, unknown>[]>;

export async function isInstalled(query: Query): Promise<boolean> {
  // The catalog answers roles that may not use evm_private, too.
  const rows = await query(`
    select from pg_catalog.pg_tables where schemaname = 'evm_private' and tablename = 'installation'
  `);
  return rows.length > 0;
}

export async function readInstallation(query: Query): Promise<Installation | undefined> {
  // Asked first, since an error would end the caller's transaction.
  return (await isInstalled(query)) ? selectInstallation(query) : undefined;
}

async function selectInstallation(query: Query): Promise<Installation | undefined> {
  const [row] = await query(`
    select version, checksum,
           server_major <> current_setting('server_version_num')::integer / 10000 as "serverChanged",
           (select version from evm_jobs.version) as "jobsVersion",
           (select json_agg(name order by id) from evm_private.migrations) as migrations
    from evm_private.installation
  `).then(undefined, explainRefusal);
  return row as Installation | undefined;
}

function explainRefusal(error: DatabaseError): never {
  if (error.code === "42501") error.hint = "Connect as the role that installed pg-evm.";
  throw error;
}

/** Whether `install` would have nothing to do. */
export function isCurrent(installed: Installation, sources: Sources): boolean {
  return (
    installed.checksum === sources.checksum &&
    installed.version === sources.version &&
    installed.jobsVersion === jobsSchemaVersion() &&
    !installed.serverChanged
  );
}

export function assertNotNewer(installed: Installation, sources: Sources): void {
  const known = new Set(sources.migrations.map(({ name }) => name));
  if (installed.jobsVersion > jobsSchemaVersion()) {
    throw new SchemaMismatchError(
      `the database's job queue (pg-boss schema ${installed.jobsVersion}) is newer than this program's (${jobsSchemaVersion()}). Upgrade the program.`,
    );
  }
  const unknown = installed.migrations.find((name) => !known.has(name));
  if (!unknown && !isLaterVersion(installed.version, sources.version)) return;
  const migration = unknown ? `, migration ${unknown}` : "";
  throw new SchemaMismatchError(
    `the database's schema (pg-evm ${installed.version}${migration}) is newer than this program (${sources.version}). Upgrade the program.`,
  );
}

/** Throws SchemaMismatchError unless the database holds this program's own SQL. */
export async function assertSchemaCurrent(sql: Sql): Promise<void> {
  const sources = ownSources();
  const query: Query = (text) => sql.unsafe(text);
  // Every heartbeat comes here, so the costly catalog is asked only when a table is missing.
  const installed = await selectInstallation(query).catch(async (error: DatabaseError) => {
    if (error.code !== undefinedTable || (await isInstalled(query))) throw error;
  });
  if (!installed) {
    throw new SchemaMismatchError("pg-evm is not installed in this database. Run: pg-evm install");
  }
  assertNotNewer(installed, sources);
  if (installed.checksum !== sources.checksum) {
    throw new SchemaMismatchError(
      `the database's schema (pg-evm ${installed.version}) differs from this program's (${sources.version}). Start "pg-evm run" again, from the version that you want.`,
    );
  }
}

/** Orders as semantic versioning does: 1.0.0-rc.2, then 1.0.0-rc.10, then 1.0.0. */
function isLaterVersion(version: string, other: string): boolean {
  // The usual case need not load the collation tables.
  if (version === other) return false;
  const key = (text: string) => (text.includes("-") ? text.replace("-", "-a") : `${text}-z`);
  return key(version).localeCompare(key(other), "en", { numeric: true }) > 0;
}
