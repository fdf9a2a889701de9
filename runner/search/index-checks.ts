import type { Hex } from "viem";
import { OmissionError } from "../fetch/spot-checks.ts";
import { toHex } from "../rpc/protocol/quantities.ts";
import type { Call, ChainClient, LogPage } from "../rpc/protocol/types.ts";
import { isObject } from "../rpc/transport/transport.ts";
import { type Scan, type Scanning, subjectOf } from "./subjects.ts";

/** A check takes up to three calls, so they come to about a twentieth of a scan's. */
const pagesPerCheck = 50;
const firstChecks = 6;

const counts = new WeakMap<ChainClient, Map<string, number>>();

/**
 * Now and then holds a page of trace_filter against a block that it left out. If that block has no
 * subject, the index is asked for an address that it does have, so that a rare one is no blind
 * spot. Throws OmissionError.
 */
export async function checkIndex(
  scanning: Scanning,
  { side, subjects }: Scan,
  { endpoint, range }: LogPage,
  busy: ReadonlySet<number>,
): Promise<void> {
  const pages = counts.get(scanning.client) ?? new Map<string, number>();
  const turn = (pages.get(endpoint) ?? 0) + 1;
  counts.set(scanning.client, pages.set(endpoint, turn));
  if (turn > firstChecks && turn % pagesPerCheck > 0) return;

  // Successive checks fall evenly over their pages.
  const [from, to] = [Number(range.from), Number(range.to)];
  let block = from + Math.floor(((turn * 0.618_034) % 1) * (to - from + 1));
  while (busy.has(block)) block++;
  if (block > to) return;

  async function ask(method: string, ...params: unknown[]): Promise<unknown> {
    const call: Call = { method, params, block: BigInt(block), nullable: true };
    const only = method === "trace_filter" ? endpoint : undefined;
    const [outcome] = await scanning.client.call([call], { ...scanning, endpoint: only });
    return outcome?.ok ? outcome.result : undefined;
  }

  let rows = scanning.client.supports("trace_block") && (await ask("trace_block", toHex(block)));
  // A node that has not processed a block has neither its frames nor its place in the index.
  if (!Array.isArray(rows) || rows.length === 0) {
    const body = await ask("eth_getBlockByNumber", toHex(block), true);
    rows = isObject(body) ? body.transactions : [];
  }
  const present = (Array.isArray(rows) ? rows : [])
    // Transactions that nobody signed need not be traced.
    .filter((row) => isObject(row) && (row.action || Number(row.r) > 0))
    .flatMap((row) => subjectOf(row, side) ?? [])
    .filter((address) => /^0x[0-9a-f]{40}$/.test(address));
  const omitted = present.find((address) => subjects.includes(address as Hex));
  const [other] = present;
  if (!omitted && other) {
    const blocks = { fromBlock: toHex(block), toBlock: toHex(block) };
    const frames = await ask("trace_filter", { [`${side}Address`]: [other], ...blocks });
    if (!Array.isArray(frames) || frames.length > 0) return;
  }
  if (other) {
    throw new OmissionError(
      endpoint,
      block,
      `the block has a call ${side} ${omitted ?? other}`,
      "trace_filter",
    );
  }
}
