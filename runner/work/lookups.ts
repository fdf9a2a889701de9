import { jsonb, type Sql } from "../database/connect.ts";
import type { Call, Outcome } from "../rpc/protocol/types.ts";
import type { Chain } from "./runner.ts";

type PlannedCall = Readonly<{ method: string; params: unknown[]; block: number }>;

/** The runner reads only the calls. The rest goes back to SQL as it came. */
type Plan = Readonly<{ calls: readonly PlannedCall[] }>;

/** The scheduler queues another job if more is due, so that ranges get their turn between. */
const batchesPerJob = 10;

/** Carries the calls that SQL plans for anchors, balance checks, token metadata and reads. */
export async function workLookups(sql: Sql, { id, client, signal }: Chain): Promise<void> {
  for (let batch = 0; batch < batchesPerJob && !signal.aborted; batch++) {
    const [{ plan }] = await sql<[{ plan: Plan | null }]>`
      select evm_private.plan_lookups(${id}) as plan
    `;
    if (!plan) return;
    if (plan.calls.length === 0) continue;

    const outcomes = await client.call(plan.calls.map(toCall), { signal });
    await sql`
      select evm_private.store_lookups(
        ${id}, ${jsonb(sql, plan)}, ${jsonb(sql, outcomes.map(toAnswer))}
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
