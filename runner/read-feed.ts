import { connectNow } from "./database/connect.ts";
import { parseDatabaseUrl } from "./database/url.ts";
import { createAlarm } from "./work/alarm.ts";

/** The same as a webhook gets. `Data` is the row: bytes are `0x…`, and big integers strings. */
export type FeedEvent<Data = Record<string, unknown>> = Readonly<{
  position: number;
  action: "insert" | "delete";
  key: string;
  subscription: string;
  table_name: string;
  chain_id: number;
  block_number: number;
  data: Data;
}>;

/** A client of `pg` on which a transaction is open, or a transaction of `postgres`. */
type Transaction =
  | { query(text: string, values: string[]): PromiseLike<{ rows: unknown[] }> }
  | { unsafe(text: string, values: string[]): PromiseLike<readonly unknown[]> };

export type FeedOptions = Readonly<{
  /** How many events to read at a time. */
  maxRows?: number;
  /** Ends the loop, once the work on the current event is done and acknowledged. */
  signal?: AbortSignal;
}> &
  (
    | Readonly<{
        /** Yields one batch, and acknowledges it within this transaction of yours. */
        transaction: Transaction;
      }>
    | Readonly<{
        /** Follows the feed on a connection of its own, and commits after each batch. */
        databaseUrl: string;
      }>
  );

/** Notifications can be lost, and pass no pooler. */
const pollMs = 1000;
const noActiveTransaction = "25P01";

/**
 * Yields a feed's events in order. One is acknowledged only if the loop's body has run to its end,
 * so after a `throw` or a `break` it comes again.
 */
export async function* readFeed<Data = Record<string, unknown>>(
  name: string,
  options: FeedOptions,
): AsyncGenerator<FeedEvent<Data>, void> {
  if ("transaction" in options) {
    await requireOpen(options.transaction);
    yield* readBatch<Data>(name, options.transaction, options);
    return;
  }

  const { databaseUrl, signal } = options;
  parseDatabaseUrl(databaseUrl, "databaseUrl");
  const sql = await connectNow(databaseUrl, { max: 1 });
  const written = createAlarm();
  try {
    await sql.listen("evm_feed", written.ring);
    const session = await sql.reserve();
    while (!signal?.aborted) {
      // The transaction keeps other readers out, however long the work takes.
      await session.unsafe(
        "begin isolation level read committed; set local idle_in_transaction_session_timeout = 0",
      );
      let count: number;
      try {
        count = yield* readBatch<Data>(name, session, options);
      } finally {
        await session.unsafe("commit");
      }
      if (count === 0) await written.sleep(pollMs, signal);
    }
  } finally {
    await sql.end({ timeout: 0 });
  }
}

/** Returns how many events there were. */
async function* readBatch<Data>(
  name: string,
  transaction: Transaction,
  { maxRows = 100, signal }: FeedOptions,
): AsyncGenerator<FeedEvent<Data>, number> {
  // As text, so that no parser or name mapping of the caller's driver changes it.
  const rows = (await query(
    transaction,
    "select to_json(next.*)::text as event from evm.read_feed($1, $2::text::integer) as next",
    [name, String(maxRows)],
  )) as readonly { event: string }[];
  let done: number | undefined;
  try {
    for (const row of rows) {
      if (signal?.aborted) break;
      const event: FeedEvent<Data> = JSON.parse(row.event);
      yield event;
      done = event.position;
    }
  } finally {
    const ack = "select evm.ack_feed($1, $2::text::bigint)";
    if (done) await query(transaction, ack, [name, String(done)]);
  }
  return rows.length;
}

/** A pool in its place would seem to work, and give events twice after a crash. */
async function requireOpen(transaction: Transaction): Promise<void> {
  await query(transaction, "savepoint pg_evm_feed; release pg_evm_feed", []).catch((cause) => {
    if (cause?.code !== noActiveTransaction) throw cause;
    throw new Error("readFeed's transaction is not open. Begin it first, or pass databaseUrl");
  });
}

async function query(transaction: Transaction, text: string, values: string[]) {
  if ("unsafe" in transaction) return await transaction.unsafe(text, values);
  return (await transaction.query(text, values)).rows;
}
