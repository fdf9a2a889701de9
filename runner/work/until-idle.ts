import type { Chains } from "./chains.ts";
import type { Runner } from "./runner.ts";

type Scope = Readonly<{
  only: readonly string[] | null;
  /** When the runner started, by the database's clock. */
  since: string;
  signal: AbortSignal;
}>;

type Verdict = Readonly<{ idle: boolean; problem: string | null }>;

/** Resolves once SQL finds nothing left to do, and rejects if that is because of a problem. */
export async function untilIdle(runner: Runner, chains: Chains, scope: Scope): Promise<void> {
  while (!scope.signal.aborted) {
    await runner.progressed.sleep(500, scope.signal);
    const verdict = chains.isBusy() ? undefined : await askVerdict(runner, scope);
    if (verdict?.idle && verdict.problem) throw new Error(verdict.problem);
    if (verdict?.idle) return;
  }
}

async function askVerdict({ sql }: Runner, { only, since }: Scope): Promise<Verdict | undefined> {
  try {
    const [verdict] = await sql<Verdict[]>`
      select * from evm_private.idle_verdict(${only}::bigint[], ${since}::text::timestamptz)
    `;
    return verdict;
  } catch (error) {
    // The heartbeat reports a database that is away. In classes 22 and 42, waiting cannot help.
    if (error instanceof Error && "code" in error && /^(22|42)/.test(`${error.code}`)) throw error;
    return undefined;
  }
}
