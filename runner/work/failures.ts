import { oneLine } from "../log.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import { BadReplyError } from "../stage/bad-reply-error.ts";

/** The chain is no longer the one that the plan was made for. */
export class ChainMovedError extends Error {
  override readonly name = "ChainMovedError";
}

/** A range that could not be landed, with the endpoints whose replies were part of it. */
export class RangeFailure extends Error {
  override readonly name = "RangeFailure";
  readonly endpoints: readonly string[];

  constructor(cause: unknown, endpoints: readonly string[]) {
    super(messageOf(cause), { cause });
    this.endpoints = endpoints;
  }
}

/** A failure in the terms of evm_private.fail_job, which decides what follows from it. */
export type Diagnosis = Readonly<{ cause: string; message: string; endpoints: readonly string[] }>;

const causesBySqlState: Readonly<Record<string, string>> = {
  EV001: "bad_reply",
  EV002: "moved",
  // A deadlock or a serialization failure says nothing about the range.
  "40001": "moved",
  "40P01": "moved",
  // Nor does a lock that is taken, a database that is read-only, or a lost connection.
  ...Object.fromEntries(
    ["55P03", "25006", "25P03", "57P01", "CONNECTION_CLOSED", "CONNECT_TIMEOUT"].map((code) => [
      code,
      "database_busy",
    ]),
  ),
};

export function diagnose(failure: unknown): Diagnosis {
  const [error, answered] =
    failure instanceof RangeFailure ? [failure.cause, failure.endpoints] : [failure, []];
  const message = messageOf(error);

  if (error instanceof RpcError) return { cause: error.failure.kind, message, endpoints: [] };
  if (error instanceof ChainMovedError) return { cause: "moved", message, endpoints: answered };
  if (error instanceof BadReplyError) {
    return { cause: "bad_reply", message, endpoints: [error.endpoint] };
  }
  const sqlState = error instanceof Error && "code" in error ? String(error.code) : "";
  const cause = causesBySqlState[sqlState] ?? "database";
  if (!sqlState.startsWith("EV")) return { cause, message, endpoints: [] };
  const sources = answered.join(", ") || "stored rows";
  return { cause, message: `${message} (${sources})`, endpoints: answered };
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return oneLine(error instanceof Error ? error.message : String(error));
}
