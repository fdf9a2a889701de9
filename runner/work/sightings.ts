import { type Header, toHeader } from "../fetch/headers.ts";
import { toHex } from "../rpc/protocol/quantities.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Call, CallOptions, ChainClient, Outcome } from "../rpc/protocol/types.ts";

/** What the node said of one height: its header, that it has no block, or nothing. */
export type Sighting = Header | Readonly<{ number: number; skipped?: true }>;

export function headerCall(block: number | "latest" | "finalized"): Call {
  const tag = typeof block === "number" ? toHex(block) : block;
  return { method: "eth_getBlockByNumber", params: [tag, false], nullable: block !== "latest" };
}

/** Asks the endpoint that the follower believes, whatever its head. */
export async function readSightings(
  client: ChainClient,
  numbers: readonly number[],
  options: CallOptions,
): Promise<Sighting[]> {
  const outcomes = await client.call(numbers.map(headerCall), options);
  return numbers.map((number, index) => toSighting(number, outcomes[index] as Outcome));
}

export function toSighting(number: number, outcome: Outcome): Sighting {
  if (outcome.ok) {
    if (outcome.result === null) return { number };
    const header = toHeader(outcome.result);
    if (header.number === number) return header;
    // Some nodes answer a skipped height with the block before it.
    if (header.number < number) return { number, skipped: true };
    const message = `it gave block ${header.number} for block ${number}`;
    throw new RpcError({ kind: "transient", message, endpoint: outcome.endpoint });
  }
  const { kind } = outcome.failure;
  if (kind === "skipped_height") return { number, skipped: true };
  if (kind === "pruned_history" || kind === "not_yet_available") return { number };
  throw new RpcError(outcome.failure);
}
