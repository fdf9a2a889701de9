import { jsonb } from "../database/connect.ts";
import { OmissionError } from "../fetch/spot-checks.ts";
import { childController } from "../rpc/transport/waiting.ts";
import { askProbes, type Probe } from "../search/probes.ts";
import { askScan } from "../search/scans.ts";
import type { Scan } from "../search/subjects.ts";
import { logOmission, type RangeWork } from "./range.ts";

/** The part of evm_private.plan_search that the runner reads. All of it goes back to SQL. */
type Plan = Readonly<{
  final: number;
  discredited: readonly string[];
  probes: readonly Probe[];
  scans: readonly Scan[];
}>;

/** The scheduler queues another job if more is due, so that ranges get their turn between. */
const jobMs = 1000;

/** Carries the questions by which SQL finds the blocks that matter. */
export async function workSearch({ sql, chain, log }: RangeWork): Promise<void> {
  const { id, client } = chain;
  const ends = performance.now() + jobMs;
  const ending = childController(chain.signal);
  try {
    for (;;) {
      const [{ plan }] = await sql<[{ plan: Plan | null }]>`
        select evm_private.plan_search(${id}) as plan
      `;
      if (!plan) return;
      chain.workNow.ring();

      const { final, discredited } = plan;
      const asking = { client, signal: ending.signal, final, discredited };
      const [answers, scans] = await Promise.all([
        askProbes(asking, plan.probes),
        Promise.all(
          plan.scans.map(async (scan) => ({ ...scan, ...(await askScan(asking, scan)) })),
        ),
      ]);
      const probes = plan.probes.map((probe, index) => ({ ...probe, ...answers[index] }));
      await sql`select evm_private.store_search(${jsonb(sql, { ...plan, probes, scans })})`;
      if (performance.now() > ends) return;
    }
  } catch (error) {
    if (!(error instanceof OmissionError)) throw error;
    const { endpoint, block, message } = error;
    await sql`select evm_private.discredit_index(${id}, ${endpoint}, ${BigInt(block)}, ${message})`;
    logOmission(log, id, error);
  } finally {
    ending.abort();
  }
}
