import process from "node:process";
import postgres from "postgres";
import { connectionFailure, type DatabaseError } from "./errors.ts";
import { describeServer, openSocket } from "./socket.ts";
import { parseDatabaseUrl, type Server } from "./url.ts";

export type Sql = postgres.Sql;
export type TransactionSql = postgres.TransactionSql;
export type ConnectOptions = postgres.Options<Record<never, never>> & {
  /** Of several hosts, takes the primary, whatever the URL asks for. */
  needsPrimary?: boolean;
};

const refusedByRules = "28000";

/**
 * Returns a lazy pool that also works behind a pooler in transaction mode. Notices are dropped.
 * Its sessions have the role's settings, as psql's would, so our own work needs `withSettings`.
 */
export function connect(url: string, { needsPrimary, ...options }: ConnectOptions = {}): Sql {
  const { servers, parameters, others } = parseDatabaseUrl(url);
  const { PGTZ, PGDATESTYLE, PGGEQO } = process.env;
  const startup = {
    application_name:
      parameters.application_name ??
      parameters.fallback_application_name ??
      options.connection?.application_name ??
      "pg-evm",
    options: parameters.options,
    timezone: PGTZ,
    datestyle: PGDATESTYLE,
    geqo: PGGEQO,
  };
  const keepsAlive = Number(parameters.keepalives ?? 1) !== 0;

  const pool = postgres(`postgres:///?${new URLSearchParams(others)}`, {
    host: servers.map(({ host }) => host) as never,
    port: servers.map(({ port }) => port) as never,
    user: parameters.user,
    password: parameters.password,
    database: parameters.dbname,
    channel_binding: parameters.channel_binding as never,
    require_auth: parameters.require_auth,
    connect_timeout: Math.max(Number(parameters.connect_timeout ?? 10), 0),
    keep_alive: keepsAlive ? Math.max(Number(parameters.keepalives_idle ?? 0), 0) || 60 : 0,
    ssl: false,
    socket: ({ connect_timeout }, host, port) => {
      // The driver names no host when the only one has a Unix socket.
      const server = servers.find((one) => (host ?? one.host) === one.host && one.port === port);
      return openSocket(server as Server, parameters, 1000 * (connect_timeout ?? 0)) as never;
    },
    // Replaced below. Without it, the driver would read the variable, and refuse "any".
    target_session_attrs: "primary",
    // PgBouncer before 1.21 loses named statements between transactions.
    prepare: false,
    // A pooler may hand the server on after the first answer, and those behind it never come.
    max_pipeline: 1,
    onnotice: () => {},
    ...options,
    connection: {
      ...options.connection,
      ...Object.fromEntries(Object.entries(startup).filter(([, value]) => value)),
    },
  });

  // Of several hosts, the first may be a standby.
  const isOneOfSeveral = (parameters.host ?? parameters.hostaddr)?.includes(",");
  const wanted = needsPrimary ? "any" : (parameters.target_session_attrs ?? "any");
  // The driver has no options for these.
  Object.assign(pool.options, {
    target_session_attrs: wanted !== "any" ? wanted : isOneOfSeveral ? "primary" : undefined,
    ...(parameters.passfile && { passfile: parameters.passfile }),
    ...(servers.length > 1 && { path: undefined }),
  });
  return pool;
}

/** Like `connect`, but fails now, and in plain words, if the database cannot be used. */
export async function connectNow(url: string, options: ConnectOptions = {}): Promise<Sql> {
  async function attempt(): Promise<Sql> {
    const sql = connect(url, options);
    try {
      await sql`select`.simple();
      return sql;
    } catch (error) {
      await sql.end({ timeout: 0 });
      throw error;
    }
  }

  const places = parseDatabaseUrl(url).servers.map(describeServer).join(", ");
  try {
    return await attempt().catch((refusal: DatabaseError) => {
      if (refusal.code !== refusedByRules) throw refusal;
      // Where sslmode leaves the choice, the next attempt goes the other way, with or without TLS.
      return attempt().catch((error: DatabaseError) => {
        throw error.code === refusedByRules ? refusal : error;
      });
    });
  } catch (cause) {
    const isPassedOver = (cause as DatabaseError).code === "CONNECTION_DESTROYED";
    const reason = isPassedOver
      ? "no server there fits target_session_attrs, which of several hosts wants the primary"
      : connectionFailure(cause);
    throw new Error(`cannot connect to the database at ${places}: ${reason}`, { cause });
  }
}

const textOid = 25;

/** A parameter of type text. A statement whose parameters all have a type saves a round trip. */
export function text(sql: Sql | TransactionSql, value: string | null) {
  return sql.typed(value, textOid);
}

/** A parameter of type jsonb, which is NULL for undefined. */
export function jsonb(sql: Sql | TransactionSql, value: unknown) {
  return sql`${text(sql, JSON.stringify(value) ?? null)}::jsonb`;
}
