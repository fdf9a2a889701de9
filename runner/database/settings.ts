import type postgres from "postgres";

type Sql = postgres.Sql;
type Query = postgres.PendingQuery<postgres.Row[]>;
type Settings = Readonly<Record<string, string>>;

/** A role's limits are meant for its queries. A landing or an export takes as long as it takes. */
export const noWaitingLimits: Settings = {
  lock_timeout: "0",
  idle_in_transaction_session_timeout: "0",
  transaction_timeout: "0",
};

/** What our statements, pg-boss's and the driver's parsers rely on. SQL functions set their own. */
export const ownSettings: Settings = {
  ...noWaitingLimits,
  statement_timeout: "0",
  standard_conforming_strings: "on",
  array_nulls: "on",
  transform_null_equals: "off",
  quote_all_identifiers: "off",
  bytea_output: "hex",
  datestyle: "ISO",
  intervalstyle: "postgres",
  extra_float_digits: "1",
};

const readCommitted = "isolation level read committed";

/** One statement that applies the settings until the transaction ends. */
function settingsSql(settings: Settings): string {
  const calls = Object.entries(settings).map(([name, value]) => {
    const call = `pg_catalog.set_config('${name}', '${value}', true)`;
    // Postgres 17 brought it.
    return name === "transaction_timeout"
      ? `case when pg_catalog.current_setting('${name}', true) is not null then ${call} end`
      : call;
  });
  const builtInsFirst =
    "pg_catalog.rtrim(pg_catalog.concat('pg_catalog, ', pg_catalog.current_setting('search_path')), ', ')";
  return `select ${calls.join(", ")}, pg_catalog.set_config('search_path', ${builtInsFirst}, true)`;
}

/**
 * A pool whose statements each run at read committed and under `settings`, whatever the role and
 * the database say. Settings of the connection would not do: a pooler refuses them at the start,
 * and later passes them on to other clients. So each statement gets a transaction, which travels
 * with it in one round trip.
 */
export function withSettings(pool: Sql, settings: Settings = ownSettings): Sql {
  const apply = settingsSql(settings);

  async function transact(build: (sql: Sql) => Query) {
    const session = await pool.reserve();
    const steps = [
      session.unsafe(`begin ${readCommitted}; ${apply}`),
      build(session as unknown as Sql),
      // After a failure, it rolls back.
      session.unsafe("commit"),
    ];
    const outcomes = await Promise.allSettled(steps.map((step) => step.execute()));
    session.release();
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    return steps[1];
  }

  /** A query of the driver's, so that it can be part of another, but which runs in `transact`. */
  function statement(make: (sql: Sql) => Query): Query {
    const query = make(pool);
    let build = make;
    let running: Promise<unknown> | undefined;
    const run = () => (running ??= transact(build));
    const refine = (step: (query: Query) => unknown) => {
      const earlier = build;
      build = (sql) => step(earlier(sql)) as Query;
      return query;
    };
    return Object.assign(query, {
      simple: () => refine((built) => built.simple()),
      signal: (signal: AbortSignal) => refine((built) => built.signal(signal)),
      raw: () => refine((built) => built.raw()),
      values: () => refine((built) => built.values()),
      execute: run,
      // biome-ignore lint/suspicious/noThenProperty: a query runs once it is awaited
      then: (...callbacks: Parameters<Promise<unknown>["then"]>) => run().then(...callbacks),
      catch: (callback: (error: unknown) => unknown) => run().catch(callback),
      finally: (callback: () => void) => run().finally(callback),
    });
  }

  type Work = (tx: postgres.TransactionSql) => unknown;
  const replaced = {
    unsafe: (...parts: Parameters<Sql["unsafe"]>) => statement((sql) => sql.unsafe(...parts)),
    begin: (...parts: [Work] | [string, Work]) => {
      const [mode, work] = parts.length === 1 ? [readCommitted, ...parts] : parts;
      return pool.begin(mode, (tx) => {
        // Not awaited, which saves a round trip. Its failure fails the transaction.
        tx.unsafe(apply).catch(() => {});
        return work(tx);
      });
    },
  };
  return new Proxy(pool, {
    get: (target, key) => Reflect.get(Object.hasOwn(replaced, key) ? replaced : target, key),
    apply: (target, self, parts) =>
      Array.isArray(parts[0]?.raw)
        ? statement((sql) => Reflect.apply(sql, self, parts))
        : Reflect.apply(target, self, parts),
  });
}
