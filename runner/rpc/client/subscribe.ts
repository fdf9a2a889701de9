import { type Endpoint, isSocket, tell } from "../endpoints/endpoint.ts";
import { isBroken } from "../endpoints/health.ts";
import { ask, prepare } from "../endpoints/probe.ts";
import { rank } from "../endpoints/route.ts";
import type { Subscription } from "../protocol/types.ts";
import { backoff, sleep } from "../transport/waiting.ts";

export type Listening = Readonly<{
  endpoints(): readonly Endpoint[];
  params: readonly unknown[];
  onEvent(event: unknown, endpoint: Endpoint): void;
  /** Called at each new subscription. What happened before it was not heard. */
  onSubscribed?(): void;
  signal: AbortSignal;
  /** Whether events are known to have been missed, so that it must subscribe anew. */
  isDeaf?(endpoint: Endpoint): boolean;
}>;

const reviewInterval = 500;

/** Keeps one subscription on the best socket there is, until aborted. */
export function keepSubscribed(listening: Listening): Subscription {
  const { params, signal } = listening;
  const setbacks = new WeakMap<Endpoint, { count: number; until: number }>();
  let current: Endpoint | undefined;

  function bestSocket(): Endpoint | undefined {
    const now = Date.now();
    const sockets = listening.endpoints().filter((endpoint) => {
      const restUntil = Math.max(setbacks.get(endpoint)?.until ?? 0, endpoint.throttle.until);
      return isSocket(endpoint) && !isBroken(endpoint.health) && restUntil <= now;
    });
    return rank(sockets, { method: "eth_subscribe", params }, {}, { signal })[0];
  }

  /** Resolves, with the reason, when the subscription has ended or could not be made. */
  async function listenTo(endpoint: Endpoint): Promise<string | undefined> {
    if (await prepare(endpoint, undefined, signal)) return undefined;
    const answer = await ask(endpoint, "eth_subscribe", params);
    if (!answer || answer.refusal) return answer?.refusal.message;

    const id = String(answer.result);
    let end = (_reason?: string) => {};
    const ended = new Promise<string | undefined>((resolve) => {
      end = resolve;
    });
    let open = true;
    const stop = endpoint.link?.transport.listen?.(id, {
      onEvent(event) {
        setbacks.delete(endpoint);
        if (!signal.aborted) listening.onEvent(event, endpoint);
      },
      onClose() {
        open = false;
        end(endpoint.closed.signal.aborted ? undefined : "the socket closed");
      },
    });
    const review = () => {
      const best = bestSocket();
      const outranked =
        best?.verified &&
        best !== endpoint &&
        (endpoint.lagging || best.row.priority > endpoint.row.priority);
      if (signal.aborted || (outranked && !best.lagging)) end();
      else if (listening.isDeaf?.(endpoint)) end("the socket went quiet");
    };
    const timer = setInterval(review, reviewInterval);
    signal.addEventListener("abort", review);
    current = endpoint;
    listening.onSubscribed?.();

    const reason = await ended;
    current = undefined;
    clearInterval(timer);
    signal.removeEventListener("abort", review);
    stop?.();
    if (open) void ask(endpoint, "eth_unsubscribe", [id]);
    return reason;
  }

  async function run(): Promise<void> {
    while (!signal.aborted) {
      const endpoint = bestSocket();
      if (endpoint) {
        const startedAt = Date.now();
        const error = await listenTo(endpoint);
        const lasted = Date.now() - startedAt > 60_000;
        const count = lasted ? 1 : (setbacks.get(endpoint)?.count ?? 0) + 1;
        setbacks.set(endpoint, { count, until: Date.now() + backoff(count, 100, 60_000) });
        if (error && count === 1) {
          tell(endpoint, "warn", "lost a subscription, and will renew it", {
            to: String(params[0]),
            error,
          });
        }
      }
      await sleep(endpoint ? 100 : reviewInterval, signal);
    }
  }

  run().catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
  return { endpoint: () => current?.row.name };
}
