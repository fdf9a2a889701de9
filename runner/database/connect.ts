import postgres from "postgres";

export type Sql = postgres.Sql;
export type TransactionSql = postgres.TransactionSql;
export type ConnectOptions = postgres.Options<Record<never, never>>;

/** Returns a lazy pool that also works behind a pooler in transaction mode. Notices are dropped. */
export function connect(url: string, options: ConnectOptions = {}): Sql {
  return postgres(url, {
    // PgBouncer before 1.21 loses named statements between transactions.
    prepare: false,
    connect_timeout: 10,
    onnotice: () => {},
    ...options,
    connection: { application_name: "pg-evm", ...options.connection },
  });
}
