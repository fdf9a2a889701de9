import type { Hex } from "viem";
import { parseQuantity, toHex } from "../rpc/protocol/quantities.ts";
import type { Call, CallOptions, ChainClient, Failure, Outcome } from "../rpc/protocol/types.ts";
import { isObject } from "../rpc/transport/transport.ts";

export type Probe = Readonly<{
  address: Hex;
  what: "nonce" | "late nonce" | "balance" | "code" | "sent";
  block: number;
}>;

export type ProbeAnswer = Readonly<{ result?: string; failure?: string; message?: string }>;

type Asking = CallOptions & Readonly<{ client: ChainClient; final: number }>;

const methods = {
  nonce: "eth_getTransactionCount",
  "late nonce": "eth_getTransactionCount",
  balance: "eth_getBalance",
  code: "eth_getCode",
} as const;

/** One byte more than a delegation, which is all that needs telling from other code. */
const codeKept = 2 + 2 * 24;
/** How many blocks are looked at to find a transaction that can test an endpoint's state. */
const mostSamples = 4;

/** For each endpoint, the oldest block at which its state was tested, and what that showed. */
const tests = new WeakMap<ChainClient, Map<string, Readonly<{ block: number; lie?: string }>>>();

/** Answers come in the order of the probes. Those of an endpoint that fakes old state are failures. */
export async function askProbes(asking: Asking, probes: readonly Probe[]): Promise<ProbeAnswer[]> {
  const { client } = asking;
  const tested = tests.get(client) ?? new Map();
  tests.set(client, tested);
  const distrust = [...tested].filter(([, { lie }]) => lie).map(([name]) => name);
  const outcomes = await client.call(probes.map(toCall), { ...asking, distrust });

  const oldest = new Map<string, number>();
  for (const [index, outcome] of outcomes.entries()) {
    const { block } = probes[index] as Probe;
    if (outcome.ok)
      oldest.set(outcome.endpoint, Math.min(oldest.get(outcome.endpoint) ?? block, block));
  }
  for (const [endpoint, block] of oldest) {
    const earlier = tested.get(endpoint);
    if (earlier && !earlier.lie && earlier.block <= block) continue;
    tested.set(endpoint, { block, lie: await findLie({ ...asking, endpoint }, block) });
  }

  return outcomes.map((outcome, index) => {
    if (!outcome.ok) return toFailure(outcome.failure);
    const { endpoint } = outcome;
    const lie = tested.get(endpoint)?.lie;
    const result = lie ? undefined : resultOf(probes[index] as Probe, outcome.result);
    const message = lie ?? "its answer is malformed";
    return result === undefined ? toFailure({ kind: "transient", message, endpoint }) : { result };
  });
}

export function toFailure({ kind, message, endpoint }: Failure): ProbeAnswer {
  return { failure: kind, message: endpoint ? `${endpoint}: ${message}` : message };
}

function toCall({ address, what, block }: Probe): Call {
  if (what === "sent") return bodyCall(block);
  return { method: methods[what], params: [address, toHex(block)], block: BigInt(block) };
}

function bodyCall(block: number): Call {
  return { method: "eth_getBlockByNumber", params: [toHex(block), true], block: BigInt(block) };
}

function resultOf({ address, what }: Probe, result: unknown): string | undefined {
  if (what === "sent") {
    return toHex(
      Number(transactionsIn(result).some(({ from }) => String(from).toLowerCase() === address)),
    );
  }
  const form = what === "code" ? /^0x([0-9a-f]{2})*$/i : /^0x[0-9a-f]{1,64}$/i;
  if (typeof result !== "string" || !form.test(result)) return undefined;
  return (what === "code" ? result.slice(0, codeKept) : result).toLowerCase();
}

function transactionsIn(block: unknown): Record<string, unknown>[] {
  const transactions = isObject(block) ? block.transactions : undefined;
  return Array.isArray(transactions) ? transactions.filter(isObject) : [];
}

/**
 * A node without old state could answer with its newest, or with zeros, and every account would
 * look quiet. So the sender of some old transaction must have had the nonce that it signed.
 */
async function findLie(asking: Asking, oldest: number): Promise<string | undefined> {
  const { client, final } = asking;
  const resultsOf = async (calls: readonly Call[]) =>
    (await client.call(calls, asking)).map((outcome: Outcome) => outcome.ok && outcome.result);

  // A chain's first blocks are often empty.
  for (let sample = 0; sample < mostSamples && oldest < final; sample++) {
    const block = oldest + Math.ceil((final - oldest) / 8 ** (mostSamples - sample));
    const [body] = await resultsOf([bodyCall(block)]);
    // Types from 5 on are a chain's own, and may have no nonce of the usual kind.
    const signed = transactionsIn(body).find(
      ({ type = 0, r }) => Number(type) <= 4 && Number(r) > 0,
    );
    const nonce = parseQuantity(signed?.nonce);
    if (!signed || nonce === undefined) continue;

    const address = String(signed.from) as Hex;
    const counts = [block - 1, block, final].map((block) =>
      toCall({ address, what: "nonce", block }),
    );
    const [before, after = nonce + 1n, newest = 0n] = (await resultsOf(counts)).map(parseQuantity);
    const isWrong = (before ?? 0n) > nonce || (after <= nonce && newest > nonce);
    return isWrong
      ? `its state of block ${block} contradicts that block's transactions`
      : undefined;
  }
  return undefined;
}
