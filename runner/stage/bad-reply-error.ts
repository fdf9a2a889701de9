/** A reply that is malformed, or that contradicts itself or its block. */
export class BadReplyError extends Error {
  override readonly name = "BadReplyError";
  readonly endpoint: string;
  readonly block: number;

  constructor(endpoint: string, block: number, problem: string) {
    super(`${endpoint} gave a bad reply for block ${block}: ${problem}`);
    this.endpoint = endpoint;
    this.block = block;
  }
}

/** What is wrong with a reply, thrown by code that does not know who gave it. */
export class FieldError extends Error {
  override readonly name = "FieldError";
}

/** Runs `read`, and lays any FieldError at the door of the endpoint. */
export function blaming<Result>(endpoint: string, block: number, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw error instanceof FieldError ? new BadReplyError(endpoint, block, error.message) : error;
  }
}
