import type { Failure } from "./types.ts";

/** A call that no endpoint could answer. */
export class RpcError extends Error {
  override readonly name = "RpcError";
  readonly failure: Failure;

  constructor(failure: Failure) {
    super(failure.endpoint ? `${failure.endpoint}: ${failure.message}` : failure.message);
    this.failure = failure;
  }
}
