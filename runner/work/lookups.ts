import type { Sql } from "../database/connect.ts";
import type { Log } from "../log.ts";
import type { Call, ChainClient, Outcome } from "../rpc/types.ts";

export type LookupWork = Readonly<{
  sql: Sql;
  client: ChainClient;
  chainId: bigint;
  signal: AbortSignal;
  log: Log;
}>;

type PlannedCall = Readonly<{ method: string; params: unknown[]; block: number }>;

/** The runner reads only the calls. The rest goes back to SQL as it came. */
type Plan = Readonly<{ calls: readonly PlannedCall[] }>;

/** The scheduler queues another job if more is due, so that ranges get their turn between. */
const batchesPerJob = 10;

/** Carries the calls that SQL plans for anchors, balance checks, token metadata and reads. */
export async function workLookups({ sql, client, chainId, signal }: LookupWork): Promise<void> {
  const chain = String(chainId);
  for (let batch = 0; batch < batchesPerJob && !signal.aborted; batch++) {
    const [row] = await sql<{ plan: Plan | null }[]>`
      select evm_private.plan_lookups(${chain}) as plan
    `;
    if (!row?.plan) return;
    if (row.plan.calls.length === 0) continue;

    const outcomes = await client.call(row.plan.calls.map(toCall), { signal });
    await sql`
      select evm_private.store_lookups(
        ${chain},
        ${JSON.stringify(row.plan)}::text::jsonb,
        ${JSON.stringify(outcomes.map(toAnswer))}::text::jsonb
      )
    `;
  }
}

function toCall({ method, params, block }: PlannedCall): Call {
  return { method, params, block: BigInt(block) };
}

function toAnswer(outcome: Outcome): Record<string, string | undefined> {
  if (outcome.ok) return { result: storable(textOf(outcome.result)) };
  const { kind, message, data } = outcome.failure;
  return { failure: kind, message: storable(message), result: data && storable(data) };
}

/** Results are hex, except a header, of which only the hash matters. */
function textOf(result: unknown): string {
  const isHeader = typeof result === "object" && result !== null && "hash" in result;
  return String(isHeader ? result.hash : result);
}

/** jsonb refuses NUL and lone surrogates, and a revert text can hold either. */
function storable(text: string): string {
  return text.replace(/[\0\p{Cs}]/gu, "\uFFFD");
}
