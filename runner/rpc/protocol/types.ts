import type { Hex } from "viem";
import type { BodyReader } from "../transport/transport.ts";

/** Both ends are included. */
export type BlockRange = Readonly<{ from: bigint; to: bigint }>;

export type Call = Readonly<{
  method: string;
  params: readonly unknown[];
  /** The block that the call is about. It picks an endpoint that has reached it and kept it. */
  block?: bigint;
  /** Whether null is an answer. Otherwise it means "not yet", and the call is made again. */
  nullable?: boolean;
  /** Whether the method has served this chain before, so that an unexplained error is an outage. */
  hasWorked?: boolean;
}>;

export type FailureKind =
  | "range_too_large"
  | "too_many_results"
  | "response_too_large"
  | "batch_too_large"
  | "rate_limited"
  | "method_unsupported"
  | "pruned_history"
  | "not_yet_available"
  | "skipped_height"
  | "reverted"
  | "auth"
  | "bad_request"
  | "transient"
  /** No endpoint of the chain can be used at all. */
  | "no_endpoint";

/** What is left when retries, splitting and the other endpoints have not helped. */
export type Failure = Readonly<{
  kind: FailureKind;
  /** Free of secrets. */
  message: string;
  endpoint?: string;
  /** The revert data of an eth_call. */
  data?: Hex;
}>;

export type Outcome =
  | Readonly<{ ok: true; result: unknown; endpoint: string; bytes: number }>
  | Readonly<{ ok: false; failure: Failure }>;

export type CallOptions = Readonly<{
  signal: AbortSignal;
  /** The head's calls go before any that history has queued. */
  urgent?: boolean;
  /** Names of endpoints that gave a bad answer for this work. They are asked last. */
  distrust?: readonly string[];
  /** The name of the only endpoint to ask, for what one node alone knows, such as a filter id. */
  endpoint?: string;
  /** A faster way than JSON.parse to read the replies. It is not always used. */
  createReader?: () => BodyReader;
}>;

export type LogFilter = Readonly<{
  address?: readonly Hex[];
  topics?: readonly (readonly Hex[] | null)[];
  /** Asks trace_filter, for the frames that have one of the addresses on this side. */
  side?: "fromAddress" | "toAddress";
}>;

export type PagedMethod = "eth_getLogs" | "trace_filter";

/** What one endpoint gave for a range, or one block whose logs no endpoint would give. */
export type LogPage = Readonly<{
  range: BlockRange;
  logs: readonly unknown[];
  endpoint: string;
  bytes: number;
  failure?: Failure;
  /** From this block on, the node that answered may have been behind without showing it. */
  mayLagFrom?: bigint;
}>;

export type LogOptions = CallOptions & Readonly<{ blockHash?: Hex; hasEnough?: () => boolean }>;

/** A line of a Portal's stream. It vouches for every block since the line before. */
export type PortalBlock = Readonly<{
  number: number;
  hash: Hex;
  line: Readonly<Record<string, unknown>>;
  endpoint: string;
  bytes: number;
}>;

/** The `fields` and the lists of selectors of a query to an SQD Portal. */
export type PortalQuery = Readonly<{
  fields: Readonly<Record<string, Readonly<Record<string, true>>>>;
  [table: string]: unknown;
}>;

export type PortalOptions = CallOptions &
  Readonly<{
    /** The chain's final block, at or near which the Portal is held against a node. */
    final: number;
    /** If it throws, the block and all later ones count as not given. */
    onBlock(block: PortalBlock): void;
    hasEnough(): boolean;
  }>;

export type PortalRead = Readonly<{
  /** The last block given, which is below the range if none was. */
  through: number;
  /** Why it stopped early, unless that was because the caller had enough. */
  failure?: Failure;
  /** The first and last block that the Portal has, if it failed for lack of one. */
  held?: readonly [number, number];
}>;

/** The endpoints of one chain, used as one. */
export type ChainClient = Readonly<{
  /** Batches the calls. Outcomes come in the order of the calls. Rejects only when aborted. */
  call(calls: readonly Call[], options: CallOptions): Promise<Outcome[]>;
  /**
   * Yields pages that tile the range in order, reading a few ahead. The caller may stop early.
   * Once `hasEnough`, they end before the first stretch that has not been asked for.
   * With `blockHash`, the range is that one block. Throws RpcError.
   * The logs that a reader gives must keep their `blockNumber` and `logIndex`.
   */
  logs(filter: LogFilter, range: BlockRange, options: LogOptions): AsyncIterable<LogPage>;
  /** Streams final blocks from the chain's Portals. Rejects only when aborted. */
  portal(query: PortalQuery, range: BlockRange, options: PortalOptions): Promise<PortalRead>;
  hasPortal(): boolean;
  /** False once every usable endpoint is known to lack the method. */
  supports(method: string): boolean;

  /** The names of the healthy endpoints that should be able to answer a call, best first. */
  ableTo(call: Call): string[];
  /**
   * Passes on each header that a WebSocket announces, reconnecting until aborted. Heads before an
   * `onSubscribed` may have been missed.
   */
  watchHeads(
    onHead: (header: unknown) => void,
    signal: AbortSignal,
    onSubscribed?: () => void,
  ): void;
  /** Whether a socket is subscribed to heads and has not gone quiet. */
  hearsHeads(): boolean;
  /** Keeps an eth_subscribe with these parameters on the best WebSocket, until aborted. */
  subscribe(
    params: readonly unknown[],
    onEvent: (event: unknown, endpoint: string) => void,
    signal: AbortSignal,
  ): Subscription;
}>;

export type Subscription = Readonly<{
  /** The name of the endpoint that is subscribed now. Events are missed while there is none. */
  endpoint(): string | undefined;
}>;

export type RpcRequest = Readonly<{
  chainId: bigint;
  /** The endpoint's name. */
  endpoint: string;
  /** One JSON-RPC request or a batch, exactly as it will be sent. */
  body: string;
  headers: Readonly<Record<string, string>>;
}>;

export type RpcResponse = Readonly<{
  status: number;
  headers: Readonly<Record<string, string>>;
  body: string;
}>;

/** Wraps every request to a node: to sign it, answer it from a cache, or log it. */
export type Middleware = (
  request: RpcRequest,
  next: (request: RpcRequest) => Promise<RpcResponse>,
) => Promise<RpcResponse>;
