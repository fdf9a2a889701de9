import type { Hex } from "viem";
import type { Endpoint } from "../endpoints/endpoint.ts";
import {
  isBroken,
  noteAnswer,
  noteError,
  noteHead,
  noteRateLimit,
  setHealth,
} from "../endpoints/health.ts";
import { toHex } from "../protocol/quantities.ts";
import type {
  BlockRange,
  ChainClient,
  Failure,
  PortalOptions,
  PortalQuery,
  PortalRead,
} from "../protocol/types.ts";
import { isObject } from "../transport/transport.ts";
import { abortable, backoff, sleep } from "../transport/waiting.ts";
import { type Ending, request } from "./request.ts";

type Header = Readonly<{ number: number; hash: Hex }>;
type Read = PortalOptions & Readonly<{ portal: Endpoint; call: ChainClient["call"] }>;

/** What this runner knows of a Portal's dataset. */
type Dataset = {
  first: number;
  /** Its hash of this block is the node's, and so it has the right chain up to here. */
  confirmed: number;
  checkedAt: number;
  checking?: Promise<Failure | undefined>;
  /** The tables that it has refused, with what it said. */
  readonly lacks: Map<string, Readonly<{ message: string; until: number }>>;
};

/** Requests in a row that bring no block. */
const mostFruitless = 4;
/** A longer wait is not worth it, since the node can go on meanwhile. */
const longestWaitMs = 15_000;
const recheckMs = 10_000;
const lackMs = 300_000;

const datasets = new WeakMap<Endpoint, Dataset>();

function datasetOf(portal: Endpoint): Dataset {
  const dataset = datasets.get(portal) ?? {
    first: 0,
    confirmed: -1,
    checkedAt: 0,
    lacks: new Map(),
  };
  datasets.set(portal, dataset);
  return dataset;
}

/** Reads from the first Portal that gives any of the range. `call` asks the chain's nodes. */
export async function readPortals(
  portals: readonly Endpoint[],
  call: ChainClient["call"],
  query: PortalQuery,
  range: BlockRange,
  options: PortalOptions,
): Promise<PortalRead> {
  const [from, to] = [Number(range.from), Number(range.to)];
  let read: PortalRead = {
    through: from - 1,
    failure: { kind: "no_endpoint", message: "the chain has no usable Portal" },
  };
  for (const portal of portals.toSorted((a, b) => b.row.priority - a.row.priority)) {
    if (options.distrust?.includes(portal.row.name)) continue;
    read = await readPortal({ ...options, portal, call }, query, from, to);
    if (read.through >= from) break;
  }
  return read;
}

async function readPortal(
  read: Read,
  query: PortalQuery,
  from: number,
  to: number,
): Promise<PortalRead> {
  const { portal } = read;
  const dataset = datasetOf(portal);
  const table = Object.keys(query)
    .filter((key) => key !== "fields")
    .join();
  const nothing = (message: string) => ({ through: from - 1, failure: failureOf(portal, message) });
  const lack = dataset.lacks.get(table);
  if (lack && lack.until > Date.now()) return nothing(lack.message);
  if (isBroken(portal.health) || portal.faults.restUntil > Date.now())
    return nothing(portal.lastError);

  if (to > dataset.confirmed && (dataset.checking || Date.now() - dataset.checkedAt > recheckMs)) {
    // Others wait for it too, so it must outlive this caller.
    dataset.checking ??= confirm({ ...read, signal: portal.closed.signal }, dataset)
      .catch((error: Error) => failureOf(portal, error.message))
      .finally(() => {
        dataset.checking = undefined;
      });
    const failure = await abortable(dataset.checking, read.signal);
    if (failure && from > dataset.confirmed) return { through: from - 1, failure };
  }

  if (from >= dataset.first && from <= dataset.confirmed) {
    const { through, ending } = await stream(read, query, from, Math.min(to, dataset.confirmed));
    if (!ending) return { through };
    const first = /starts from block (\d+)/.exec(ending.message)?.[1];
    if (first) dataset.first = Number(first);
    else if (/^HTTP 400.*(table|column) /.test(ending.message))
      dataset.lacks.set(table, { message: ending.message, until: Date.now() + lackMs });
    if (!first) return { through, failure: failureOf(portal, ending.message) };
  }
  const { first, confirmed } = dataset;
  return { ...nothing(`it has only blocks ${first} to ${confirmed}`), held: [first, confirmed] };
}

function failureOf({ row }: Endpoint, message: string): Failure {
  return { kind: "transient", message, endpoint: row.name };
}

/** Compares the newest final block that both have. An older one could be shared with a fork. */
async function confirm(read: Read, dataset: Dataset): Promise<Failure | undefined> {
  const { portal, signal } = read;
  let theirs: Header | undefined;
  const ending = await persist(read, () => theirs !== undefined, {
    path: "/finalized-head",
    onLine(line) {
      theirs = line === null ? undefined : headerOf(line);
      return true;
    },
  });
  if (!theirs) return failureOf(portal, ending?.message ?? "it has no final block");
  noteHead(portal, theirs.number, true);

  const block = Math.min(theirs.number, read.final);
  if (block < theirs.number) {
    const onBlock = (header: Header) => (theirs = header);
    const hasEnough = () => false;
    const query = { fields: {}, includeAllBlocks: true };
    const { ending } = await stream({ ...read, onBlock, hasEnough }, query, block, block);
    if (ending) return failureOf(portal, ending.message);
  }
  const method = "eth_getBlockByNumber";
  const call = { method, params: [toHex(block), false], block: BigInt(block) };
  const [outcome] = await read.call([call], { signal });
  if (!outcome?.ok) return outcome?.failure;

  const ours = isObject(outcome.result) ? String(outcome.result.hash).toLowerCase() : "nothing";
  if (ours !== theirs.hash) {
    const message = `its block ${block} is ${theirs.hash}, and the node's is ${ours}`;
    dataset.confirmed = -1;
    setHealth(portal, "wrong_chain", portal.redact(message));
    return failureOf(portal, portal.lastError);
  }
  portal.verified = true;
  noteAnswer(portal);
  dataset.confirmed = Math.max(dataset.confirmed, block);
  dataset.checkedAt = Date.now();
  return undefined;
}

function headerOf(header: unknown): Header {
  const { number, hash } = isObject(header) ? header : ({} as Record<string, unknown>);
  if (
    !Number.isSafeInteger(number) ||
    typeof hash !== "string" ||
    !/^0x[0-9a-f]{64}$/i.test(hash)
  ) {
    throw new Error("a line has no block number and hash");
  }
  return { number: number as number, hash: hash.toLowerCase() as Hex };
}

/** A reply can stop anywhere and look complete, so only its last line says how far it went. */
async function stream(
  read: Read,
  query: PortalQuery,
  from: number,
  to: number,
): Promise<Readonly<{ through: number; ending?: Ending }>> {
  const endpoint = read.portal.row.name;
  const fields = { ...query.fields, block: { ...query.fields.block, number: true, hash: true } };
  let last: Header | undefined;
  const through = () => last?.number ?? from - 1;
  const isDone = () => through() === to || (last !== undefined && read.hasEnough());

  while (!isDone()) {
    const before = last;
    const ending = await persist(read, () => last !== before, {
      path: "/finalized-stream",
      query: {
        type: "evm",
        ...query,
        fields,
        fromBlock: through() + 1,
        toBlock: to,
        parentBlockHash: last?.hash,
      },
      onLine(line, bytes) {
        const header = headerOf(isObject(line) && line.header);
        if (header.number <= through() || header.number > to) {
          throw new Error(`it gave block ${header.number} out of turn`);
        }
        read.onBlock({ ...header, line: line as Record<string, unknown>, endpoint, bytes });
        last = header;
        // The reply is about to end by itself, and its connection can then be used again.
        return header.number === to || !read.hasEnough();
      },
    });
    if (ending) return { through: through(), ending };
  }
  return { through: through() };
}

/** Repeats a request until it has brought something. Returns how it ended if it never did. */
async function persist(
  { portal, signal }: Read,
  hasBrought: () => boolean,
  asked: Omit<Parameters<typeof request>[1], "signal">,
): Promise<Ending | undefined> {
  for (let attempt = 1; ; attempt++) {
    const wait = portal.throttle.until - Date.now();
    if (wait > longestWaitMs) return { status: 429, message: portal.lastError };
    await sleep(wait, signal);

    const sentAt = Date.now();
    const given = await request(portal, { ...asked, signal });
    if (hasBrought()) return void noteAnswer(portal);
    const { status, retryAfter } = given;
    const isEmpty = status === 200 || status === 204;
    const ending = isEmpty ? { ...given, message: `HTTP ${status} with no block` } : given;
    const { message } = ending;

    if (status === 429 || status === 529 || (status === 503 && retryAfter !== undefined)) {
      noteRateLimit(portal, { kind: "rate_limited", message, retryAfter }, sentAt);
      if (attempt < 2 * mostFruitless) continue;
    } else if (status === 204 || status === 400) {
      // It works, but lacks what was asked for.
      noteError(portal, message);
    } else if ((status < 300 || status >= 500) && !given.timedOut && attempt < mostFruitless) {
      await sleep(backoff(attempt, 100, 1000), signal);
      continue;
    } else {
      const count = portal.faults.count + 1;
      const rest = backoff(count, given.timedOut ? 60_000 : 2000, 300_000);
      portal.faults = { count, at: Date.now(), restUntil: Date.now() + rest };
      setHealth(portal, status === 401 || status === 403 ? "unauthorized" : "down", message);
    }
    return ending;
  }
}
