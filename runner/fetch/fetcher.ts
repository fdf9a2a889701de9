import type { Hex } from "viem";
import type { TransactionSql } from "../database/connect.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { ChainClient } from "../rpc/protocol/types.ts";
import { childController } from "../rpc/transport/waiting.ts";
import { copyStaging, createStaging } from "../stage/staging.ts";
import { startBudget } from "./budget.ts";
import { isOutage, type Job, type Ledger, type Want } from "./job.ts";
import { assertKnownNames, type FetchSettings, type Step } from "./plan.ts";
import { readContracts } from "./read-contracts.ts";
import { earlyWants, readLogs } from "./read-logs.ts";
import { earnSpotChecks } from "./spot-checks.ts";
import { readInWindows } from "./windows.ts";

export type FetcherOptions = Readonly<{
  client: ChainClient;
  chainId: bigint | number;
  settings: FetchSettings;
  signal: AbortSignal;
  urgent?: boolean;
}>;

/** Carries the replies of one job to its staging tables. */
export type Fetcher = Readonly<{
  /**
   * Performs the steps up to block `through`, and returns the last block for which all of them are
   * complete. That is `through` unless some 24 MB or 5 seconds ran out first, and never less than
   * the steps' lowest block. Throws RpcError, BadReplyError or OmissionError.
   * Runs must not overlap.
   */
  run(steps: readonly Step[], through: number): Promise<number>;
  /** Copies all that is staged so far, and keeps it. */
  copy(tx: TransactionSql): Promise<void>;
  /** Frees what is staged, sooner than the collector would. No run or copy may follow. */
  free(): void;
  /** The size of all replies so far. */
  bytes(): number;
  /** The names of the endpoints that answered. */
  endpoints(): string[];

  /** The names of those whose word was taken for the logs of some block. */
  trusted(): string[];
}>;

type BlocksStep = Extract<Step, { kind: "blocks" }>;

export function createFetcher(options: FetcherOptions): Fetcher {
  const { client, settings, signal, urgent } = options;
  const chainId = BigInt(options.chainId);
  const staging = createStaging();
  const ledger = createLedger();
  const knownHeaders = new Map(
    settings.known_headers.map((header) => [
      header.number,
      { ...header, hash: header.hash.toLowerCase() as Hex },
    ]),
  );

  let allSteps: readonly Step[] = [];
  const earn = (endpoint: string) => {
    const readsOldLogs = (step: Step) =>
      step.kind === "logs" && step.from < (settings.prove_from ?? 0);
    if (allSteps.some(readsOldLogs)) earnSpotChecks(client, endpoint);
  };

  async function run(steps: readonly Step[], through: number): Promise<number> {
    assertKnownNames(steps, settings);
    const verifier =
      settings.verify === "roots"
        ? (await import("../verify/verifier.ts")).createVerifier(chainId)
        : undefined;
    signal.throwIfAborted();

    // When one call fails, those beside it must neither go on costing nor stage anything later.
    const ending = childController(signal);
    const distrust = [...settings.distrust, ...(settings.discredited ?? [])];
    const options = { signal: ending.signal, urgent, distrust };
    allSteps = allSteps.concat(steps);
    const job = {
      client,
      chainId,
      settings,
      options,
      knownHeaders,
      verifier,
      staging,
      ledger,
      earn,
      steps: allSteps,
    };
    try {
      return await perform(job, steps, through);
    } finally {
      ending.abort();
    }
  }

  return {
    run,
    copy: (tx) => copyStaging(staging, tx),
    free() {
      for (const out of Object.values(staging)) out.free();
    },
    bytes: () => ledger.bytes,
    endpoints: () => [...ledger.endpoints],
    trusted: () => [...ledger.trusted],
  };
}

function createLedger(): Ledger {
  return {
    bytes: 0,
    endpoints: new Set(),
    trusted: new Set(),
    answers: 0,
    blocks: new Map(),
    skipped: new Set(),
    done: {
      header: new Set(),
      body: new Set(),
      receipts: new Set(),
      logs: new Set(),
      traces: new Set(),
      state_diffs: new Set(),
      uncles: new Set(),
    },
  };
}

async function perform(job: Job, steps: readonly Step[], through: number): Promise<number> {
  const nextBudget = startBudget(job.ledger);
  const ascending = steps.filter((step) => step.from <= step.to).sort((a, b) => a.from - b.from);
  const readWants = async (wants: Iterator<Want>, limit: number) => {
    const firstUnread = await readInWindows(job, wants, nextBudget());
    return firstUnread === undefined ? limit : firstUnread - 1;
  };

  // Blocks go first, so that their headers are at hand for the logs.
  const blocksSteps = ascending.filter((step) => step.kind === "blocks");
  let blocksThrough = await readWants(wantsOf(blocksSteps, through), through);
  const readsSteps = ascending.filter((step) => step.kind === "reads");
  blocksThrough = await readContracts(job, readsSteps, blocksThrough, nextBudget());
  const logsSteps = ascending.filter((step) => step.kind === "logs");
  // At the head, a round trip counts. What this leaves unread is among the wants below.
  const early = job.options.urgent ? await earlyWants(job, logsSteps) : [];
  const budget = nextBudget();
  const [logs] = await Promise.all([
    readLogs(job, logsSteps, blocksThrough, budget),
    readInWindows(job, early.values(), budget),
  ]);
  try {
    return await readWants(logs.wants, logs.through);
  } catch (error) {
    const { refusal } = logs;
    if (!(refusal && error instanceof RpcError) || isOutage(error.failure)) throw error;
    throw new RpcError({
      ...refusal,
      message: `${refusal.message}, and receipts fail too: ${error.message}`,
    });
  }
}

/** Merges steps, in ascending order of their first block, into one want for each block. */
function* wantsOf(steps: readonly BlocksStep[], through: number): Generator<Want> {
  let active: BlocksStep[] = [];
  let unopened = 0;
  for (let block = 0; ; block++) {
    active = active.filter((step) => step.to >= block);
    if (active.length === 0) block = steps[unopened]?.from ?? Number.POSITIVE_INFINITY;
    if (block > through || !Number.isFinite(block)) return;
    while (steps[unopened]?.from === block) active.push(steps[unopened++] as BlocksStep);

    const needs = new Set(["header" as const, ...active.flatMap((step) => step.parts)]);
    yield { block, needs, dialect: active.find((step) => step.dialect)?.dialect };
  }
}
