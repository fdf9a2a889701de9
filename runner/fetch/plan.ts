import type { Hex } from "viem";
import type { LogFilter } from "../rpc/protocol/types.ts";

// The fetch plan as SQL writes it. Block numbers are JSON numbers, which hold any height.

const parts = ["header", "body", "receipts", "traces", "state_diffs", "uncles"] as const;
const dialects = ["parity", "geth"] as const;
const verifySettings = ["links", "roots"] as const;

/** What can be read of a block. Every part but `header` brings the body with it. */
export type Part = (typeof parts)[number];

export type Dialect = (typeof dialects)[number];

export type Step =
  | Readonly<{ kind: "logs"; from: number; to: number; filter: LogFilter }>
  | Readonly<{
      kind: "blocks";
      from: number;
      to: number;
      parts: readonly Part[];
      /** The tracer to prefer, because these blocks already have rows in it. */
      dialect?: Dialect | null;
    }>;

/** A recent header that the follower has linked to the head. */
export type KnownHeader = Readonly<{ number: number; hash: Hex; timestamp: number; bloom: Hex }>;

export type FetchSettings = Readonly<{
  known_headers: readonly KnownHeader[];
  trust_bloom: boolean;
  receipts_optional: boolean;
  verify: (typeof verifySettings)[number];
  distrust: readonly string[];
  /** Whether the job has failed before, so that a failure is no longer put down to the moment. */
  is_retry?: boolean;
  /** Whether its blocks have failed so often that they may change their dialect. */
  is_last_resort?: boolean;
}>;

/** What the runner does not know it would leave unread, and the blocks would count as covered. */
export function assertKnownNames(steps: readonly Step[], settings: FetchSettings): void {
  assertKnown("verify setting", settings.verify, verifySettings);
  for (const step of steps) {
    assertKnown("step kind", step.kind, ["logs", "blocks"]);
    if (step.kind !== "blocks") continue;
    for (const part of step.parts) assertKnown("part", part, parts);
    if (step.dialect) assertKnown("dialect", step.dialect, dialects);
  }
}

function assertKnown(what: string, name: string, known: readonly string[]): void {
  if (!known.includes(name)) throw new Error(`the plan has an unknown ${what} "${name}"`);
}
