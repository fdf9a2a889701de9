import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { ChainClient, LogFilter, PagedMethod } from "../rpc/protocol/types.ts";
import { childController } from "../rpc/transport/waiting.ts";
import { BadReplyError, FieldError } from "../stage/bad-reply-error.ts";
import type { Job } from "./job.ts";
import { askElsewhere, examineBlock, type Finding, type TrustedPage } from "./second-opinion.ts";

/** An endpoint has left rows out of an answer, and without an error. */
export class OmissionError extends Error {
  override readonly name = "OmissionError";
  readonly endpoint: string;
  readonly block: number;

  constructor(endpoint: string, block: number, proof: string, method: PagedMethod = "eth_getLogs") {
    const rows = method === "eth_getLogs" ? "logs" : "frames";
    super(`it left ${rows} of block ${block} out of its answer to ${method}: ${proof}`);
    this.endpoint = endpoint;
    this.block = block;
  }
}

/** What this runner has spent on checking an endpoint. Losing it only brings the next check sooner. */
type Account = {
  /** Calls for history, and calls for checks. */
  earned: number;
  spent: number;
  checks: number;
  /** Whether a check has seen it give logs that exist. Two empty answers agree on nothing. */
  hasPassed: boolean;
  widestChecked: number;
  oldestChecked: number;
  /** By filter, the share of blocks that had logs in its last page. */
  readonly busyShares: Map<string, number>;
};

/** Checks take this share of the calls, and a little more for pages that look wrong. */
const shares = { routine: 0.06, suspect: 0.09 };
/** The calls that suspect pages may take before any were earned. */
const advance = 6;
const usualCost = 2;
/** Savings end here, so that one long backfill does not have the next checked at every page. */
const mostSaved = 100;
/** A silence in which so many blocks with logs were to be expected. */
const surprise = 15;
/** A page with more logs is too heavy to read twice. */
const mostLogsCompared = 1000;
/** A check is not worth waiting out a rate limit. */
const patienceMs = 10_000;

const accounts = new WeakMap<ChainClient, Map<string, Account>>();

function accountOf(client: ChainClient, endpoint: string): Account {
  const own = accounts.get(client) ?? new Map<string, Account>();
  const account = own.get(endpoint) ?? {
    earned: 0,
    spent: 0,
    checks: 0,
    hasPassed: false,
    widestChecked: 0,
    oldestChecked: Infinity,
    busyShares: new Map(),
  };
  accounts.set(client, own.set(endpoint, account));
  return account;
}

export function earnSpotChecks(client: ChainClient, endpoint: string): void {
  const account = accountOf(client, endpoint);
  if (account.earned < account.spent / shares.routine + mostSaved) account.earned++;
}

/** Now and then holds a page against a second way to its logs. Throws OmissionError. */
export async function spotCheck(job: Job, page: TrustedPage): Promise<void> {
  if (!job.settings.spot_checks) return;
  const account = accountOf(job.client, page.endpoint);
  const busy = [...page.named.keys()].filter((block) => block <= page.to).sort((a, b) => a - b);
  const silence = longestSilence(page, busy);
  const isSurprising =
    noteShare(account, page, busy.length, silence.size) * silence.size >= surprise;

  const width = page.to - page.from + 1;
  // Nodes prune their oldest blocks first.
  const promisesMore =
    busy.length > 0 || width >= 4 * account.widestChecked || page.from < account.oldestChecked;
  const isUntested = !account.hasPassed && promisesMore;
  const allowance =
    isSurprising || isUntested
      ? Math.max(advance, shares.suspect * account.earned)
      : shares.routine * account.earned;
  if (account.spent + usualCost > allowance) return;

  // Successive checks fall evenly over a stretch, and every other one on a block with logs.
  const turn = account.checks++;
  const place = ((turn + 1) * 0.618_034) % 1;
  const takesBusy = silence.size === 0 || (busy.length > 0 && !isSurprising && turn % 2 === 1);
  const block = takesBusy
    ? (busy[Math.floor(place * busy.length)] as number)
    : silence.from + Math.floor(place * silence.size);

  account.widestChecked = Math.max(account.widestChecked, width);
  account.oldestChecked = Math.min(account.oldestChecked, page.from);
  const finding = await examine(job, account, page, block);
  if (finding === "sound") account.hasPassed = true;
  if (typeof finding === "string") return;
  accounts.get(job.client)?.delete(page.endpoint);
  throw new OmissionError(page.endpoint, finding.block, finding.proof);
}

function longestSilence({ from, to }: TrustedPage, busy: readonly number[]) {
  let longest = { from, size: 0 };
  let start = from;
  for (const end of [...busy, to + 1]) {
    if (end - start > longest.size) longest = { from: start, size: end - start };
    start = end + 1;
  }
  return longest;
}

/** Returns the share of blocks in which logs were to be expected. */
function noteShare(
  { busyShares }: Account,
  page: TrustedPage,
  busy: number,
  silent: number,
): number {
  const key = sketch(page.filter);
  const before = busyShares.get(key) ?? 0;
  const width = page.to - page.from + 1;
  if (busyShares.size > 1000) busyShares.clear();
  busyShares.set(key, busy / width);
  // A few blocks side by side say nothing of the rest.
  return Math.max(before, busy >= 5 ? busy / (width - silent) : 0);
}

function sketch({ address, topics = [] }: LogFilter): string {
  return [address, ...topics].map((values) => values?.[0]).join();
}

async function examine(
  outer: Job,
  account: Account,
  page: TrustedPage,
  block: number,
): Promise<Finding> {
  const ending = childController(outer.options.signal, AbortSignal.timeout(patienceMs));
  // Paid in advance, since other pages are judged while this one waits.
  let calls = 0;
  account.spent += usualCost;
  const job = {
    ...outer,
    options: { ...outer.options, signal: ending.signal },
    earn: () => void calls++,
  };
  try {
    let logs = 0;
    for (const { count } of page.named.values()) logs += count;
    const compared = logs <= mostLogsCompared ? await askElsewhere(job, page) : undefined;
    if (typeof compared === "object") return compared;
    // Two endpoints that agree may be one node.
    const examined = await examineBlock(job, page, block);
    return examined === "unknown" ? (compared ?? examined) : examined;
  } catch (error) {
    outer.options.signal.throwIfAborted();
    const isNodesFault = [RpcError, BadReplyError, FieldError].some(
      (kind) => error instanceof kind,
    );
    if (ending.signal.aborted || isNodesFault) return "unknown";
    throw error;
  } finally {
    ending.abort();
    account.spent += Math.max(calls, 1) - usualCost;
  }
}
