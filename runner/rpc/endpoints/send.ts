import { isTrace } from "../protocol/methods.ts";
import type { Call, RpcRequest } from "../protocol/types.ts";
import type { Refusal } from "../replies/refusal.ts";
import { type Answer, matchAnswers } from "../replies/replies.ts";
import {
  type BodyReader,
  isObject,
  type Reply,
  ReplyTooLargeError,
} from "../transport/transport.ts";
import { abortable, childController } from "../transport/waiting.ts";
import { notePruned, noteServed, noteUnexplained, noteUnsupported } from "./abilities.ts";
import type { Endpoint } from "./endpoint.ts";
import { noteAnswer, noteFault, noteHead, noteRateLimit } from "./health.ts";

export type SendOptions = Readonly<{
  signal: AbortSignal;
  urgent?: boolean;
  /** Whether it is our own question about the endpoint, rather than work. */
  probe?: boolean;
  /** The size of the reply, as far as it can be guessed. */
  bytes?: number;
  /** Asked when the request's turn comes, since much may have been learned while it waited. */
  stillFits?: () => boolean;
  createReader?: () => BodyReader;
}>;

/**
 * Makes one request of one endpoint, and notes what the reply says about that endpoint.
 * Resolves to undefined if it was withdrawn unsent. Rejects only when aborted.
 */
export async function send(
  endpoint: Endpoint,
  calls: readonly Call[],
  options: SendOptions,
): Promise<Answer[] | undefined> {
  const { signal, urgent = false, probe = false, bytes = 0, stillFits = () => true } = options;
  const wanted = () =>
    !endpoint.closed.signal.aborted && endpoint.throttle.until <= Date.now() && stillFits();
  const leave = await endpoint.gate.enter({ urgent, bytes, signal });
  try {
    const perSecond = endpoint.row.max_requests_per_second;
    if (perSecond && wanted()) await endpoint.pace(calls.length, perSecond, { urgent, signal });
    if (!wanted()) return undefined;

    const sentAt = Date.now();
    const answers = await exchange(endpoint, calls, options);
    signal.throwIfAborted();
    if (endpoint.closed.signal.aborted) return undefined;
    takeNote(endpoint, calls, answers, sentAt, probe);
    return answers;
  } finally {
    leave();
  }
}

async function exchange(
  endpoint: Endpoint,
  calls: readonly Call[],
  { signal: outer, createReader }: SendOptions,
): Promise<Answer[]> {
  const controller = childController(outer, endpoint.closed.signal);
  const timeout = endpoint.row.request_timeout ?? defaultTimeout(calls);
  const timer = setTimeout(() => controller.abort(new DOMException("", "TimeoutError")), timeout);
  let answers: Answer[];
  // Middleware may answer by itself, and only what reaches the node is billed.
  let sent = false;
  const onSend = () => {
    sent = true;
    for (const { method } of calls) endpoint.services.count(endpoint.row, method, "calls");
  };
  try {
    const { reply, firstId } = await abortable(
      request(endpoint, calls, { signal: controller.signal, createReader }, onSend),
      controller.signal,
    );
    answers = matchAnswers(reply, calls, firstId);
  } catch (error) {
    const refusal: Refusal = controller.signal.aborted
      ? {
          kind: "transient",
          vague: true,
          timedOut: true,
          message: `no reply in ${timeout / 1000} s`,
        }
      : describeError(error);
    answers = calls.map(() => ({ refusal }));
  } finally {
    clearTimeout(timer);
    controller.abort(null);
  }
  return answers.map((answer, index) => {
    if (!answer.refusal) return answer;
    const { method } = calls[index] as Call;
    if (sent && !outer.aborted && !endpoint.closed.signal.aborted) {
      endpoint.services.count(endpoint.row, method, "errors");
    }
    return { refusal: { ...answer.refusal, message: endpoint.redact(answer.refusal.message) } };
  });
}

function defaultTimeout(calls: readonly Call[]): number {
  if (calls.some(({ method }) => isTrace(method))) return 120_000;
  const isQuick = ({ method, params }: Call) =>
    /^eth_(chainId|blockNumber|(un)?subscribe)$/.test(method) || params[0] === "latest";
  return calls.every(isQuick) ? 5000 : 30_000;
}

async function request(
  { link, row, services }: Endpoint,
  calls: readonly Call[],
  { signal, createReader }: SendOptions,
  onSend: () => void,
): Promise<{ reply: Reply; firstId: number }> {
  if (!link) throw new Error("the endpoint is misconfigured");
  const firstId = link.transport.takeIds(calls.length);
  const messages = calls.map(({ method, params }, index) => {
    return { jsonrpc: "2.0", id: firstId + index, method, params };
  });
  const next = ({ body, headers }: RpcRequest): Promise<Reply> => {
    onSend();
    return link.transport.request({
      body,
      headers,
      firstId,
      count: calls.length,
      signal,
      // Middleware is promised the whole text.
      createReader: services.middleware ? undefined : createReader,
    });
  };
  const outgoing: RpcRequest = {
    chainId: BigInt(row.chain_id),
    endpoint: row.name,
    body: JSON.stringify(messages.length === 1 ? messages[0] : messages),
    headers: { ...link.headers },
  };
  if (!services.middleware) return { reply: await next(outgoing), firstId };

  // The parsed form is dropped, since middleware may have changed the text.
  const { status, headers, body } = await services.middleware(outgoing, next);
  return { reply: { status, headers: headers ?? {}, body }, firstId };
}

function describeError(error: unknown): Refusal {
  if (error instanceof ReplyTooLargeError) {
    return { kind: "response_too_large", message: error.message };
  }
  // A host with several addresses fails with an AggregateError that has no message.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const message = cause instanceof Error ? cause.message : String(cause);
  return { kind: "transient", vague: true, message };
}

function takeNote(
  endpoint: Endpoint,
  calls: readonly Call[],
  answers: readonly Answer[],
  sentAt: number,
  probe: boolean,
): void {
  let answered = false;
  let fault: Refusal | undefined;
  let rateLimit: Refusal | undefined;

  for (const [index, answer] of answers.entries()) {
    const call = calls[index] as Call;
    const { refusal } = answer;
    if (refusal?.kind === "rate_limited") rateLimit = refusal;
    else if (refusal?.kind === "transient" || refusal?.kind === "auth") fault = refusal;
    else answered = true;

    if (!refusal) noteResult(endpoint, call, answer.result);
    else noteRefusal(endpoint, call, refusal);
  }

  if (rateLimit) noteRateLimit(endpoint, rateLimit, sentAt);
  // The check of the chain id draws its own conclusions.
  if (calls[0]?.method === "eth_chainId" && !endpoint.verified) return;
  // Nor does giving its head excuse an endpoint that fails everything else.
  const excused = answered && !(probe && endpoint.faults.count > 0);
  if (excused) noteAnswer(endpoint);
  else if (fault && !rateLimit) noteFault(endpoint, fault.message, sentAt);
}

function noteRefusal(endpoint: Endpoint, call: Call, refusal: Refusal): void {
  const { kind, message, unexplained } = refusal;
  if (kind === "pruned_history") notePruned(endpoint, call, refusal);
  // A node may refuse one kind of subscription and serve another.
  else if (call.method === "eth_subscribe") return;
  else if (kind === "method_unsupported") noteUnsupported(endpoint, call.method, message);
  else if (unexplained || kind === "auth") noteUnexplained(endpoint, call, refusal);
}

function noteResult(endpoint: Endpoint, call: Call, result: unknown): void {
  if (call.method === "eth_blockNumber") noteHead(endpoint, result, true);
  if (call.method === "eth_getBlockByNumber" && isObject(result) && call.params[0] !== "pending") {
    noteHead(endpoint, result.number, call.params[0] === "latest");
  }
  if (result !== null) noteServed(endpoint, call);
}
