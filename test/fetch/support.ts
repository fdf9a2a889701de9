import { afterAll, beforeAll } from "vitest";
import { createFetcher, type Fetcher } from "../../runner/fetch/fetcher.ts";
import type { FetchSettings, Part, Step } from "../../runner/fetch/plan.ts";
import { RpcError } from "../../runner/rpc/protocol/rpc-error.ts";
import type {
  Call,
  ChainClient,
  FailureKind,
  LogFilter,
  Outcome,
} from "../../runner/rpc/protocol/types.ts";
import { quantity } from "../support/block-source.ts";
import { createDatabase, type TestDatabase } from "../support/database.ts";
import type { Json, RpcCall } from "../support/rpc-server.ts";

/** Thrown by a test's node or `tamper`, for a call that the client gave up on. */
export class Refusal extends Error {
  readonly kind: FailureKind;
  constructor(kind: FailureKind) {
    super(kind);
    this.kind = kind;
  }
}

const kindsByCode: Json = { "-32601": "method_unsupported", 12: "skipped_height" };

export type Setup = Partial<FetchSettings> & {
  chainId?: number;
  /** Changes a copy of the result in place, or returns another. */
  tamper?: (call: RpcCall, result: Json) => Json;
  /** Methods that turn out to be unsupported when called. */
  without?: string[];
  pageBlocks?: number;
  bytesPerReply?: number;
  signal?: AbortSignal;
};

/** A fetcher whose client asks a node directly, and notes the calls and the batches. */
export function fetcherOver(node: { answer(call: RpcCall): Json }, setup: Setup = {}) {
  const calls: (Call & RpcCall)[] = [];
  const batches: number[] = [];
  const unsupported = new Set<string>();

  async function send(call: Json): Promise<Outcome> {
    calls.push(call);
    try {
      if (setup.without?.includes(call.method)) throw new Refusal("method_unsupported");
      const text = JSON.stringify((await node.answer(call)) ?? null);
      const copy = JSON.parse(text);
      const changed = setup.tamper?.(call, copy);
      const result = changed === undefined ? copy : changed;
      if (result === null && !call.nullable) throw new Refusal("not_yet_available");
      return { ok: true, result, endpoint: "node", bytes: setup.bytesPerReply ?? text.length };
    } catch (thrown) {
      const error: Json = thrown;
      const kind = error.kind ?? kindsByCode[error.code];
      if (kind === undefined) throw error;
      if (kind === "method_unsupported") unsupported.add(call.method);
      return { ok: false, failure: { kind, message: error.message, endpoint: "node" } };
    }
  }

  const client: ChainClient = {
    hasPortal: () => false,
    call(batch) {
      batches.push(batch.length);
      return Promise.all(batch.map(send));
    },
    async *logs(filter, whole, { blockHash, hasEnough }) {
      const size = BigInt(setup.pageBlocks ?? 1e9);
      for (let from = whole.from; from <= whole.to; from += size) {
        if (from > whole.from && hasEnough?.()) return;
        const range = { from, to: from + size > whole.to ? whole.to : from + size - 1n };
        const span = { fromBlock: quantity(range.from), toBlock: quantity(range.to) };
        const params = [{ ...filter, ...(blockHash ? { blockHash } : span) }];
        const outcome = await send({ method: "eth_getLogs", params });
        const page = { range, logs: [], endpoint: "node", bytes: 0 };
        if (outcome.ok) yield { ...page, logs: outcome.result as Json, bytes: outcome.bytes };
        else if (range.from === range.to) yield { ...page, failure: outcome.failure };
        else throw new RpcError(outcome.failure);
      }
    },
    supports: (method) => !unsupported.has(method),
    ableTo: () => ["node"],
    watchHeads() {},
    subscribe: async () => {},
    hearsHeads: () => false,
  };

  const fetcher = createFetcher({
    client,
    chainId: setup.chainId ?? 1,
    signal: setup.signal ?? new AbortController().signal,
    settings: {
      known_headers: [],
      trust_bloom: false,
      receipts_optional: false,
      verify: "links",
      distrust: [],
      ...setup,
    },
  });
  return { ...fetcher, calls, batches, methods: () => calls.map((call) => call.method) };
}

export function blocksStep(from: number, to: number, ...parts: Part[]): Step {
  return { kind: "blocks", from, to, parts };
}

export function logsStep(from: number, to: number, filter: LogFilter = {}): Step {
  return { kind: "logs", from, to, filter };
}

/** Applies `change` to the results of the methods that match. */
export function on(method: RegExp, change: (result: Json, call: RpcCall) => Json): Setup["tamper"] {
  return (call, result) => (method.test(call.method) ? change(result, call) : undefined);
}

const tables =
  "blocks transactions receipts logs traces withdrawals uncles state_diffs parts".split(" ");

/** Gives a file one database. Staged rows come back in order, with bytes as `0x…`, numbers as text. */
export function useStaging() {
  let database: TestDatabase;
  beforeAll(async () => {
    database = await createDatabase();
  });
  afterAll(() => database.drop());

  const plain = (value: Json): Json => {
    if (Buffer.isBuffer(value)) return `0x${value.toString("hex")}`;
    if (value instanceof Date) return value.getTime() / 1000;
    return Array.isArray(value) ? value.map(plain) : value;
  };

  return (fetcher: Pick<Fetcher, "copy">): Promise<Record<string, Json[]>> =>
    database.sql.begin(async (tx) => {
      await tx`select evm_private.open_staging()`;
      // Physical order is not the order of copying: a small row may fill an earlier page.
      for (const table of tables) {
        await tx.unsafe(`alter table pg_temp.staged_${table} add if not exists copied serial`);
      }
      await fetcher.copy(tx);
      const staged: Record<string, Json[]> = {};
      for (const table of tables) {
        const rows = await tx.unsafe(`select * from pg_temp.staged_${table} order by copied`);
        staged[table] = [...rows].map(
          ({ copied: _copied, answer: _answer, listing: _listing, ...row }) =>
            Object.fromEntries(Object.entries(row).map(([name, value]) => [name, plain(value)])),
        );
      }
      return staged;
    });
}
