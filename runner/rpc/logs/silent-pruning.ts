// reth and Erigon have answered eth_getLogs for pruned blocks with an empty list, and no error.

import { notePruned } from "../endpoints/abilities.ts";
import type { Endpoint } from "../endpoints/endpoint.ts";
import { ask } from "../endpoints/probe.ts";
import { type Attempts, strikesOf } from "../endpoints/route.ts";
import { isInformative } from "../protocol/blooms.ts";
import { toHex } from "../protocol/quantities.ts";
import type { BlockRange } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import type { Answer } from "../replies/replies.ts";
import { isObject } from "../transport/transport.ts";

type Findings = {
  isSuspect?: boolean;
  /** It has given the logs of this block, which then lay this far below its head. */
  kept?: Readonly<{ block: bigint; depth: bigint }>;
  lost?: Readonly<{ block: bigint; at: number }>;
  /** Pages that may have been pruned, since it last gave such logs. */
  unproven: number;
};

const suspects = /^(reth|erigon)/i;
/** Both keep at least this many blocks. */
const safeDepth = 10_000n;
/** After so many unproven pages, as on a quiet chain, only one in so many is checked. */
const patience = 16;
/** A check that has failed this often for one page is taken to be refused for good. */
const mostStrikes = 2;
/** One URL may hide several nodes, and the next may have what this one lost. */
const lossLifetime = 60_000;
const unasked: Refusal = { kind: "rate_limited", message: "it could not be asked just now" };

const findingsOf = new WeakMap<Endpoint, Findings>();

/**
 * Returns why the endpoint's logs for the range cannot be believed, or not yet. An empty answer is
 * held against a block whose bloom shows logs, once for as deep as a backfill goes.
 */
export async function detectPruning(
  endpoint: Endpoint,
  range: BlockRange,
  isEmpty: boolean,
  attempts: Attempts,
): Promise<Refusal | undefined> {
  const findings = findingsOf.get(endpoint) ?? { unproven: 0 };
  findingsOf.set(endpoint, findings);
  const { kept, lost } = findings;
  const depth = endpoint.head.number - range.from;
  if (endpoint.row.archive || findings.isSuspect === false || depth < safeDepth) return undefined;
  if (lost && range.from <= lost.block && Date.now() - lost.at < lossLifetime) {
    return refuse(endpoint, lost.block);
  }
  // Some nodes keep what follows a fixed block, and some a fixed number of blocks.
  const isKept = kept && range.from >= kept.block && depth <= kept.depth;
  if (isKept || !(isEmpty || lost)) return undefined;

  const turn = findings.unproven++;
  const isDue = lost || attempts.failure || turn < patience || turn % patience === 0;
  const refusal = isDue ? await check(endpoint, range, findings) : undefined;
  if (!refusal || refusal.kind === "pruned_history" || refusal.kind === "rate_limited") {
    return refusal;
  }
  const isWorthRetrying = lost || strikesOf(attempts, endpoint) < mostStrikes;
  if (refusal.kind === "transient" && isWorthRetrying) return refusal;

  // Some providers give no name, and some take no filter without an address.
  findings.isSuspect ??= false;
  return undefined;
}

/** Adds to the findings. Returns the loss that it found, or the refusal that stopped it. */
async function check(endpoint: Endpoint, { from, to }: BlockRange, findings: Findings) {
  const call = async (method: string, ...params: unknown[]): Promise<Answer> =>
    (await ask(endpoint, method, params)) ?? { refusal: unasked };

  if (findings.isSuspect === undefined) {
    const name = await call("web3_clientVersion");
    if (name.refusal) return name.refusal;
    findings.isSuspect = suspects.test(String(name.result));
  }
  if (!findings.isSuspect) return undefined;

  for (const block of new Set([from, from < to ? from + 1n : to, (from + to) / 2n, to])) {
    const header = await call("eth_getBlockByNumber", toHex(block), false);
    if (header.refusal) return header.refusal;
    if (!isObject(header.result) || !isInformative(header.result.logsBloom)) continue;

    const logs = await call("eth_getLogs", { fromBlock: toHex(block), toBlock: toHex(block) });
    if (logs.refusal) return logs.refusal;
    if (Array.isArray(logs.result) && logs.result.length > 0) {
      findings.kept = { block, depth: endpoint.head.number - block };
      findings.unproven = 0;
      return undefined;
    }
    findings.lost = { block, at: Date.now() };
    return refuse(endpoint, block);
  }
  return undefined;
}

function refuse(endpoint: Endpoint, block: bigint): Refusal {
  const refusal: Refusal = {
    kind: "pruned_history",
    message: `it gives no logs for block ${block}, whose bloom shows some, so it has pruned them. Add an endpoint that keeps old receipts`,
  };
  notePruned(endpoint, { method: "eth_getLogs", params: [], block }, refusal);
  return refusal;
}
