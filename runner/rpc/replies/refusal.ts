import type { Hex } from "viem";
import type { FailureKind } from "../protocol/types.ts";

export type RefusalKind = Exclude<FailureKind, "no_endpoint"> | "filter_too_large";

/** One endpoint's "no" to one call, and what it gives away. */
export type Refusal = Readonly<{
  kind: RefusalKind;
  message: string;
  /** The kind is a guess: a smaller request may succeed. */
  vague?: boolean;
  /** The node itself gave an error, in words that are not known. */
  unexplained?: boolean;
  /** The stated cap, in the unit of its kind; for pruning, the first block kept. */
  limit?: number;
  /** The width of the block range that the provider suggests. */
  suggestedSpan?: number;
  retryAfter?: number;
  /** A rate limit that lasts a day or a month. */
  quota?: boolean;
  timedOut?: boolean;
  data?: Hex;
}>;
