import type { Buffer } from "node:buffer";
import { buildsTooMuch } from "./memory.ts";

export const maxReplyBytes = 256 * 2 ** 20;

export type Reply = Readonly<{
  status: number;
  headers: Readonly<Record<string, string>>;
  body: string;
  /** The parsed body, from a transport that had to parse it. */
  json?: unknown;
  /** The size of the body, which a reader may have taken parts out of. */
  bytes?: number;
}>;

/** Takes a body in pieces as it arrives, and may free them. */
export type BodyReader = Readonly<{
  write(chunk: Buffer): void;
  end(): Pick<Reply, "body" | "json">;
}>;

export type Outgoing = Readonly<{
  body: string;
  headers: Readonly<Record<string, string>>;
  /** The calls in the body are numbered from here on. */
  firstId: number;
  count: number;
  signal: AbortSignal;
  /** A transport may ignore it, and give the whole text. */
  createReader?: (status: number) => BodyReader | undefined;
  /** Over HTTP, what to add to the URL's path. Without a body, the request is then a GET. */
  path?: string;
}>;

export type Listener = Readonly<{ onEvent(event: unknown): void; onClose(): void }>;

export type Transport = Readonly<{
  /** Returns the first of `count` consecutive ids. */
  takeIds(count: number): number;
  request(outgoing: Outgoing): Promise<Reply>;
  /** Only on a WebSocket: passes on a subscription's events until the result is called. */
  listen?(subscriptionId: string, listener: Listener): () => void;
  close(): void;
}>;

export class ReplyTooLargeError extends Error {
  constructor(message = `the reply is larger than ${maxReplyBytes / 2 ** 20} MB`) {
    super(message);
  }
}

/** Undefined if the text is not JSON. Throws ReplyTooLargeError rather than build too much. */
export function parseJson(text: string): unknown {
  if (buildsTooMuch(text)) {
    throw new ReplyTooLargeError("the reply has too many JSON values to be held in memory");
  }
  try {
    return JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
  } catch {
    return undefined;
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}
