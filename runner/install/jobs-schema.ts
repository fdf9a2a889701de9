import { createRequire } from "node:module";

const schema = "evm_jobs";

/** Read from the manifest, so that checking an installation does not load pg-boss. */
export function jobsSchemaVersion(): number {
  return createRequire(import.meta.url)("pg-boss/package.json").pgboss.schema;
}

/** pg-boss's own SQL to create its schema or to upgrade it, fit to run inside our transaction. */
export async function jobsSchemaSql(installedVersion?: number): Promise<string> {
  const { getConstructionPlans, getMigrationPlans } = await import("pg-boss");
  const plan =
    installedVersion === undefined
      ? getConstructionPlans(schema)
      : getMigrationPlans(schema, installedVersion);
  return plan
    .replace(/^\s*(BEGIN|COMMIT|SET LOCAL \w+_timeout = \d+);[ \t]*$/gm, "")
    .replace(/\b(INDEX) CONCURRENTLY\b/g, "$1");
}
