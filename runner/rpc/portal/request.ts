import { Buffer } from "node:buffer";
import type { Endpoint } from "../endpoints/endpoint.ts";
import { parseRetryAfter } from "../replies/replies.ts";
import { type BodyReader, isObject, parseJson } from "../transport/transport.ts";
import { childController } from "../transport/waiting.ts";

/** How a request ended. Lines may have come before any of these. */
export type Ending = Readonly<{
  /** Zero if there was no reply, or it broke off. */
  status: number;
  /** Free of secrets. */
  message: string;
  retryAfter?: number;
  timedOut?: boolean;
}>;

export type PortalRequest = Readonly<{
  path: string;
  query?: object;
  signal: AbortSignal;
  /** Takes each line of a 200, and returns whether it wants more. It may throw. */
  onLine(line: unknown, bytes: number): boolean;
}>;

const newline = 10;
const defaultSilenceMs = 30_000;

/** Makes one request of a Portal. Rejects only when aborted. */
export async function request(portal: Endpoint, asked: PortalRequest): Promise<Ending> {
  const { link, row, services } = portal;
  if (!link) return { status: 0, message: portal.lastError };
  const ticket = { urgent: false, bytes: 0, signal: asked.signal };
  const leave = await portal.gate.enter(ticket);
  const controller = childController(asked.signal, portal.closed.signal);
  const silenceMs = row.request_timeout ?? defaultSilenceMs;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let ending: Ending | undefined;

  function end(reason: Ending): void {
    ending ??= reason;
    controller.abort();
  }
  function awaitBytes(): void {
    clearTimeout(timer);
    const message = `no reply in ${silenceMs / 1000} s`;
    timer = setTimeout(end, silenceMs, { status: 0, message, timedOut: true });
  }
  function take(text: string, isLast: boolean): void {
    if (ending || text.trim() === "") return;
    try {
      const line = parseJson(text);
      if (line === undefined) throw new Error(`a line is ${isLast ? "cut short" : "not JSON"}`);
      if (!asked.onLine(line, text.length)) end({ status: 200, message: "" });
    } catch (error) {
      end({ status: 0, message: (error as Error).message });
    }
  }

  try {
    if (row.max_requests_per_second) await portal.pace(1, row.max_requests_per_second, ticket);
    services.count(row, "portal", "calls");
    awaitBytes();
    const { status, headers, body } = await link.transport.request({
      path: asked.path,
      body: asked.query ? JSON.stringify(asked.query) : "",
      headers: link.headers,
      firstId: 1,
      count: 1,
      signal: controller.signal,
      createReader: (status) => (status === 200 ? createLineReader(take, awaitBytes) : undefined),
    });
    const retryAfter = parseRetryAfter(headers["retry-after"]);
    ending ??= { status, message: `HTTP ${status}: ${describe(body)}`, retryAfter };
  } catch (error) {
    asked.signal.throwIfAborted();
    const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
    ending ??= { status: 0, message: cause instanceof Error ? cause.message : String(cause) };
  } finally {
    clearTimeout(timer);
    controller.abort(null);
    leave();
  }
  if (ending.status !== 200) services.count(row, "portal", "errors");
  return { ...ending, message: portal.redact(ending.message) };
}

function createLineReader(
  take: (text: string, isLast: boolean) => void,
  onBytes: () => void,
): BodyReader {
  let unended: Buffer[] = [];
  return {
    write(chunk) {
      onBytes();
      let start = 0;
      for (let end = chunk.indexOf(newline); end >= 0; end = chunk.indexOf(newline, start)) {
        take(Buffer.concat([...unended, chunk.subarray(start, end)]).toString(), false);
        unended = [];
        start = end + 1;
      }
      unended.push(chunk.subarray(start));
    },
    end() {
      take(Buffer.concat(unended).toString(), true);
      return { body: "" };
    },
  };
}

/** An error comes as text, or as `{error: {message}}`. */
function describe(body: string): string {
  const json = parseJson(body);
  const message = isObject(json) && isObject(json.error) ? json.error.message : undefined;
  return typeof message === "string" ? message : body.trim() || "an empty reply";
}
