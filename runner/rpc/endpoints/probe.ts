import { parseQuantity } from "../protocol/quantities.ts";
import type { Refusal } from "../replies/refusal.ts";
import type { Answer } from "../replies/replies.ts";
import { abortable, sleep } from "../transport/waiting.ts";
import { type Endpoint, highestHead } from "./endpoint.ts";
import { noteFault, setHealth } from "./health.ts";
import { send } from "./send.ts";

/** How long an endpoint may stay below a block that another has, before it is passed over. */
const lagAllowed = 3000;
const headLifetime = 60_000;
/** Heads that were asked for at one moment differ by more than this only if a node is behind. */
const blocksOfJitter = 16n;
const meetingMs = 2000;

const met = new WeakSet<Endpoint>();

/** One small call of our own. Undefined if it could not be made. */
export async function ask(
  endpoint: Endpoint,
  method: string,
  params: readonly unknown[] = [],
): Promise<Answer | undefined> {
  const options = { signal: endpoint.closed.signal, urgent: true, probe: true };
  return (await send(endpoint, [{ method, params }], options).catch(() => undefined))?.[0];
}

/** Checks the chain id. All who ask meanwhile share the one call. */
export function verify(endpoint: Endpoint): Promise<void> {
  endpoint.verifying ??= checkChainId(endpoint).finally(() => {
    endpoint.verifying = undefined;
  });
  return endpoint.verifying;
}

async function checkChainId(endpoint: Endpoint): Promise<void> {
  let answer = await ask(endpoint, "eth_chainId");
  // A refused key blocks the chain, so it takes more than one reply to believe it.
  if (answer?.refusal?.kind === "auth") answer = await ask(endpoint, "eth_chainId");
  if (!answer || answer.refusal?.kind === "rate_limited") return;

  const chainId = answer.refusal ? undefined : parseQuantity(answer.result);
  if (chainId === BigInt(endpoint.row.chain_id)) {
    endpoint.verified = true;
    // It may have come back from an older snapshot.
    if (endpoint.faults.count > 0) endpoint.head.checkedAt = 0;
    if (endpoint.health === "failing") return;

    // It must not stay down: only work ends a rate limit, and one that is down gets none.
    if (endpoint.throttle.level > 0) setHealth(endpoint, "rate_limited");
    else setHealth(endpoint, endpoint.lagging ? "lagging" : "healthy");
    return;
  }
  const message =
    chainId === undefined
      ? (answer.refusal?.message ?? "eth_chainId gave no chain id")
      : `it serves chain ${chainId}, not chain ${endpoint.row.chain_id}`;
  const refused = answer.refusal?.kind === "auth" ? "unauthorized" : "down";
  noteFault(endpoint, message, Date.now());
  setHealth(endpoint, chainId === undefined ? refused : "wrong_chain", message);
}

function askHead(endpoint: Endpoint): Promise<void> {
  endpoint.askingHead ??= ask(endpoint, "eth_blockNumber").then(() => {
    endpoint.askingHead = undefined;
  });
  return endpoint.askingHead;
}

/**
 * Makes sure that the endpoint is on the right chain and has reached the block.
 * Resolves to the reason if not, or to "again" if it could not be asked just now.
 */
export async function prepare(
  endpoint: Endpoint,
  block: bigint | undefined,
  signal: AbortSignal,
): Promise<Refusal | "again" | undefined> {
  const startedAt = Date.now();
  const interrupted = () => endpoint.throttle.until > startedAt || endpoint.closed.signal.aborted;

  if (!endpoint.verified) {
    const { at, restUntil } = endpoint.faults;
    const justFailed = endpoint.health === "down" && startedAt < Math.min(restUntil, at + 1000);
    if (!justFailed) await abortable(verify(endpoint), signal);
    if (!endpoint.verified) {
      if (interrupted() || endpoint.health !== "down") return "again";
      return {
        kind: "transient",
        message: endpoint.lastError,
        timedOut: Date.now() - startedAt > 4000,
      };
    }
  }
  const { head } = endpoint;
  if (block === undefined) return undefined;
  if (block <= head.number && startedAt - head.checkedAt < headLifetime) return undefined;

  await abortable(askHead(endpoint), signal);
  if (head.checkedAt < startedAt) {
    if (interrupted()) return "again";
    return { kind: "transient", message: endpoint.lastError || "eth_blockNumber gave no number" };
  }
  if (block <= head.number) return undefined;
  const message = `its head is block ${endpoint.head.number}, below block ${block}`;
  return { kind: "not_yet_available", message };
}

/** Checks, in the background, the endpoints that are new or have rested after a fault. */
export function reviveEndpoints(endpoints: readonly Endpoint[]): void {
  const now = Date.now();
  for (const endpoint of endpoints) {
    const rested = now >= Math.max(endpoint.faults.restUntil, endpoint.throttle.until);
    if (endpoint.link && !endpoint.verified && rested) void verify(endpoint);
  }
}

/** Compares new endpoints' heads at once, so that the first head is not that of a syncing node. */
export async function meetEndpoints(all: readonly Endpoint[], signal: AbortSignal): Promise<void> {
  const endpoints = all.filter(({ link }) => link);
  if (endpoints.length < 2 || endpoints.every((endpoint) => met.has(endpoint))) return;
  for (const endpoint of endpoints) met.add(endpoint);

  const startedAt = Date.now();
  const asked = endpoints.map(async (endpoint) => {
    if (!endpoint.verified) await verify(endpoint);
    if (endpoint.verified) await askHead(endpoint);
  });
  await Promise.race([Promise.all(asked), sleep(meetingMs, signal)]);

  const answered = endpoints.filter(({ head }) => head.checkedAt >= startedAt);
  const best = highestHead(answered);
  for (const endpoint of answered) {
    if (best - endpoint.head.number > blocksOfJitter) markBehind(endpoint, best);
  }
}

/** Keeps the heads comparable. Idle endpoints are asked often only while a head stalls or lags. */
export function compareHeads(all: readonly Endpoint[]): void {
  const endpoints = all.filter(({ verified }) => verified);
  markLagging(endpoints);
  if (endpoints.length < 2) return;

  const now = Date.now();
  const stalled = endpoints.every(
    ({ head }) => now - head.movedAt > Math.max(lagAllowed, 3 * head.interval),
  );
  for (const endpoint of endpoints) {
    const { head, faults, lagging } = endpoint;
    const lifetime = stalled || lagging ? Math.max(lagAllowed, head.interval) : headLifetime;
    if (now - Math.max(head.checkedAt, faults.at) > lifetime) {
      void askHead(endpoint).then(() => markLagging(endpoints));
    }
  }
}

function markLagging(endpoints: readonly Endpoint[]): void {
  const best = highestHead(endpoints);
  for (const endpoint of endpoints) {
    const { head, behind } = endpoint;
    if (head.number >= best) {
      endpoint.behind = undefined;
      endpoint.lagging = false;
      if (endpoint.health === "lagging") setHealth(endpoint, "healthy");
    } else if (!behind || head.number >= behind.block) {
      endpoint.behind = { block: best, since: Date.now() };
    } else if (!endpoint.lagging && head.checkedAt - behind.since > lagAllowed) {
      markBehind(endpoint, best);
    }
  }
}

function markBehind(endpoint: Endpoint, best: bigint): void {
  endpoint.lagging = true;
  const { number } = endpoint.head;
  setHealth(endpoint, "lagging", `its head is block ${number}, while another has ${best}`);
}
