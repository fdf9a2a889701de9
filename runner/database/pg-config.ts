import type { ClientConfig } from "pg";
import { connect } from "./connect.ts";

/**
 * Settings for the `pg` driver that mean what the URL means to postgres.js, in the order in which
 * to try them. Left to itself, `pg` takes sslmode=require and sslmode=prefer for verify-full.
 */
export function pgConfigs(url: string): ClientConfig[] {
  const options = connect(url).options;
  const common = {
    user: options.user,
    password: options.pass || undefined,
    database: options.database,
    options: options.connection.options,
  } as ClientConfig;

  return options.host.flatMap((host, index) =>
    tlsChoices(options.ssl).map((ssl) => ({ ...common, host, port: options.port[index], ssl })),
  );
}

function tlsChoices(mode: unknown): ClientConfig["ssl"][] {
  const unverified = { rejectUnauthorized: false };
  if (!mode) return [false];
  if (mode === "prefer" || mode === "allow") return [unverified, false];
  if (mode === "require") return [unverified];
  return [typeof mode === "object" ? mode : true];
}
