import type { Hex } from "viem";
import { jsonb, type Sql } from "../database/connect.ts";
import { createFetcher, type Fetcher } from "../fetch/fetcher.ts";
import type { FetchSettings, Step } from "../fetch/plan.ts";
import { OmissionError } from "../fetch/spot-checks.ts";
import type { Log } from "../log.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Outcome } from "../rpc/protocol/types.ts";
import { ChainMovedError, RangeFailure } from "./failures.ts";
import type { Chain } from "./runner.ts";
import { headerCall, toSighting } from "./sightings.ts";

/** The part of evm_private.plan that the runner reads. All but the steps go back to SQL. */
export type Plan = Readonly<{
  from: number;
  to: number;
  steps: readonly Step[];
  witness: Readonly<{ number: number; hash: Hex }> | null;
  settings: FetchSettings;
}>;

type Landing = Readonly<{
  steps?: readonly Step[];
  partitions?: readonly Readonly<{ relation: string; first_block: number }>[];
  /** Stored rows would go, so everything must be read again, and this shown with it. */
  removals?: object;
  rows?: number;
  error?: string;
}>;

export type RangeWork = Readonly<{
  sql: Sql;
  chain: Chain;
  log: Log;
  urgent: boolean;
  /** Bounds how many landings of the chain hold a connection. */
  inTurn: <Result>(landing: () => Promise<Result>) => Promise<Result>;
}>;

/** Matches, their includes, what those bring up, disputes, and partitions. More means no progress. */
const mostRounds = 8;
/** Readings that must end in two that agree. */
const mostReadings = 4;

/** What a reading that could not land leaves to the next. */
type Earlier = Readonly<{ through: number; removals?: object; endpoints: readonly string[] }>;

/** Fetches what the plan asks for and lands it, or as much of it as fits one transaction. */
export async function workRange(work: RangeWork, plan: Plan): Promise<void> {
  let earlier: Earlier | undefined = { through: plan.to, endpoints: [] };
  for (let reading = 1; reading <= mostReadings; reading++) {
    earlier = await read(work, plan, earlier);
    if (!earlier) return;
  }
  throw new Error("stored rows would have to go, but no two answers of the node agree on which");
}

async function read(work: RangeWork, plan: Plan, earlier: Earlier): Promise<Earlier | undefined> {
  const { chain, urgent } = work;
  const { client, signal } = chain;
  const distrust = [...plan.settings.distrust, ...earlier.endpoints];
  const settings = { ...plan.settings, distrust };
  const fetcher = createFetcher({ client, chainId: chain.id, settings, signal, urgent });
  const began = performance.now();

  let { steps } = plan;
  let { through } = earlier;
  try {
    for (let round = 1; round <= mostRounds; round++) {
      through = await fetcher.run(steps, through);
      if (steps.length > 0) await confirmRecordedHash(work, plan);

      const effort = {
        bytes: fetcher.bytes(),
        seconds: (performance.now() - began) / 1000,
        urgent,
        trusted: fetcher.trusted(),
        removals: earlier.removals,
      };
      const landing = await work.inTurn(() => land(work.sql, fetcher, plan, through, effort));
      if (landing.error) throw new Error(landing.error);
      if (landing.removals) {
        return { through, removals: landing.removals, endpoints: fetcher.endpoints() };
      }
      if (landing.partitions) {
        // Each in a transaction of its own, which holds its table's lock for a moment only.
        for (const { relation, first_block } of landing.partitions) {
          await work.sql`
            select evm_private.make_partition(${relation}, ${chain.id}, ${first_block})
          `;
        }
        steps = [];
        continue;
      }
      if (landing.steps) {
        steps = landing.steps;
        continue;
      }
      if (landing.rows !== undefined) {
        const range = `${plan.from}-${through}`;
        work.log("info", "indexed", { chain: chain.id, range, rows: landing.rows });
      }
      return undefined;
    }
    throw new Error(`the node does not give block ${steps[0]?.from}, although it has matches`);
  } catch (cause) {
    if (!(cause instanceof OmissionError)) throw new RangeFailure(cause, fetcher.endpoints());
    await discredit(work, cause);
    return undefined;
  } finally {
    fetcher.free();
  }
}

/** The job then ends with nothing landed, and its blocks are scheduled again. */
async function discredit({ sql, chain, log }: RangeWork, omission: OmissionError): Promise<void> {
  const { endpoint, block, message } = omission;
  await sql`select evm_private.discredit(${chain.id}, ${endpoint}, ${BigInt(block)}, ${message})`;
  logOmission(log, chain.id, omission);
}

export function logOmission(log: Log, chain: bigint, { endpoint, message }: OmissionError): void {
  log("error", "endpoint is unreliable, and what it gave is read again", {
    chain,
    endpoint,
    error: message,
  });
}

async function confirmRecordedHash({ chain, urgent }: RangeWork, { witness, settings }: Plan) {
  if (!witness) return;
  const call = { ...headerCall(witness.number), block: BigInt(witness.number), nullable: false };
  const options = { signal: chain.signal, urgent, distrust: settings.distrust };
  const [outcome] = (await chain.client.call([call], options)) as [Outcome];
  if (!outcome.ok && outcome.failure.kind !== "skipped_height") throw new RpcError(outcome.failure);

  const seen = toSighting(witness.number, outcome);
  if (!("hash" in seen) || seen.hash !== witness.hash) {
    throw new ChainMovedError(`block ${witness.number} changed while the range was being read`);
  }
}

function land(sql: Sql, fetcher: Fetcher, plan: Plan, through: number, effort: object) {
  // Each statement must see what committed while it waited for a lock.
  return sql.begin("isolation level read committed", async (tx): Promise<Landing> => {
    await fetcher.copy(tx);
    const [row] = await tx<[{ landing: Landing }]>`
      select evm_private.land(
        ${jsonb(tx, { ...plan, steps: undefined })}, ${BigInt(through)},
        ${jsonb(tx, effort)}
      ) as landing
    `;
    return row.landing;
  });
}
