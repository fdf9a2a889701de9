import type { Hex } from "viem";
import type { LogFilter } from "../rpc/protocol/types.ts";
import type { Evidence } from "./headers.ts";

// The fetch plan as SQL writes it. Block numbers are JSON numbers, which hold any height.

const parts = ["header", "body", "receipts", "traces", "state_diffs", "uncles"] as const;
const dialects = ["parity", "geth"] as const;
const verifySettings = ["links", "roots", "trust"] as const;

/** What can be read of a block. Every part but `header` brings the body with it. */
export type Part = (typeof parts)[number];

export type Dialect = (typeof dialects)[number];

/** Only calls that cannot change state may share a batch. */
export type ContractCall = readonly [address: Hex, input: Hex, isView: boolean];

export type Step =
  | Readonly<{ kind: "logs"; from: number; to: number; filter: LogFilter }>
  | Readonly<{
      kind: "reads";
      from: number;
      to: number;
      calls: readonly ContractCall[];
      /** Null if the header must be read for it. */
      time: number | null;
      is_final: boolean;
      hash: Hex | null;
    }>
  | Readonly<{
      kind: "blocks";
      from: number;
      to: number;
      parts: readonly Part[];
      /** The tracer to prefer, because these blocks already have rows in it. */
      dialect?: Dialect | null;
    }>;

export type LogsStep = Extract<Step, { kind: "logs" }>;

export type FetchSettings = Readonly<{
  /** Recent headers that the follower has linked to the head. */
  known_headers: readonly Evidence[];
  trust_bloom: boolean;
  receipts_optional: boolean;
  verify: (typeof verifySettings)[number];
  /** On Arbitrum, the first block that Nitro made. */
  nitro_block?: number | null;
  /** Endpoints to ask last. */
  distrust: readonly string[];
  /** Whether the job has failed before, so that a failure is no longer put down to the moment. */
  is_retry?: boolean;
  /** Whether its blocks have failed so often that they may change their dialect. */
  is_last_resort?: boolean;
  /** From this block on, what eth_getLogs says of each block needs proof. */
  prove_from?: number;
  /** Whether some of what it says of earlier blocks is checked. */
  spot_checks?: boolean;
  /** The chain's final block, if logs up to there may be taken from a Portal. */
  portal_through?: number | null;
  /** Endpoints that were caught leaving logs out. All that they say needs proof. */
  discredited?: readonly string[];
  /** Whether so few blocks are missing that each can be proved. */
  may_prove_all?: boolean;
}>;

/** What the runner does not know it would leave unread, and the blocks would count as covered. */
export function assertKnownNames(steps: readonly Step[], settings: FetchSettings): void {
  assertKnown("verify setting", settings.verify, verifySettings);
  for (const step of steps) {
    assertKnown("step kind", step.kind, ["logs", "blocks", "reads"]);
    if (step.kind !== "blocks") continue;
    for (const part of step.parts) assertKnown("part", part, parts);
    if (step.dialect) assertKnown("dialect", step.dialect, dialects);
  }
}

function assertKnown(what: string, name: string, known: readonly string[]): void {
  if (!known.includes(name)) throw new Error(`the plan has an unknown ${what} "${name}"`);
}
