import type { Hex } from "viem";
import type { LogFilter } from "../rpc/protocol/types.ts";

// The fetch plan as SQL writes it. Block numbers are JSON numbers, which hold any height.

/** What can be read of a block. Every part but `header` brings the body with it. */
export type Part = "header" | "body" | "receipts" | "traces" | "state_diffs" | "uncles";

export type Dialect = "parity" | "geth";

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
  verify: "links" | "roots";
  distrust: readonly string[];
}>;
