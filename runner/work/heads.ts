import { type Header, toHeader } from "../fetch/headers.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Outcome } from "../rpc/protocol/types.ts";
import type { Chain } from "./runner.ts";
import { headerCall } from "./sightings.ts";

/** The finalized tag's header, or {} from a node that has none. */
type Tag = Header | Record<string, never>;

export type Heads = Readonly<{ head: Header; tag?: Tag }>;

/** With a live socket the head is still polled, and finality always, but this much less often. */
export const slowPolls = 5;
const longestTagPauseMs = 60_000;

/** Keeps the newest announced head, and wakes the follower for it. */
export function createHeadSocket(chain: Chain) {
  let listening: AbortController | undefined;
  let announced: Header | undefined;
  chain.signal.addEventListener("abort", () => listening?.abort());

  function onHead(notice: unknown): void {
    try {
      // A notice has no body, even if it has an empty list in its place.
      announced = { ...toHeader(notice), transaction_count: null };
    } catch {
      // A notice that lacks fields still says that there is a new head to ask for.
      announced = undefined;
    }
    chain.lookNow.ring();
  }

  return {
    listen(wanted: boolean): void {
      if (wanted === (listening !== undefined)) return;
      listening?.abort();
      listening = wanted ? new AbortController() : undefined;
      if (listening) chain.client.watchHeads(onHead, listening.signal, () => onHead(undefined));
    },
    take(): Header | undefined {
      const header = announced;
      announced = undefined;
      return header;
    },
  };
}

/** Asks for the head unless it was announced, and now and then for the finalized block. */
export function createHeadReader(chain: Chain) {
  let tagAskedAt = 0;
  let tagFailures = 0;

  return async (announced: Header | undefined): Promise<Heads> => {
    const { needs_tag, poll_ms } = chain.orders;
    // Worked out anew each time, because a first subscription shortens poll_ms.
    const tagPause = Math.min(longestTagPauseMs, poll_ms * slowPolls * 2 ** tagFailures);
    const asksTag = needs_tag && Date.now() >= tagAskedAt + tagPause;
    const calls = [
      // Asked first, so that it cannot be ahead of the head.
      ...(asksTag ? [headerCall("finalized")] : []),
      ...(announced ? [] : [headerCall("latest")]),
    ];
    const outcomes = await chain.client.call(calls, { signal: chain.signal, urgent: true });
    const head = announced ?? toHeader(resultOf(outcomes.at(-1) as Outcome));
    if (!asksTag) return { head, tag: tagFailures > 0 ? {} : undefined };

    const [answer] = outcomes as [Outcome];
    const tag = answer.ok && answer.result !== null ? toHeader(answer.result) : undefined;
    tagFailures = tag ? 0 : tagFailures + 1;
    tagAskedAt = Date.now();
    return { head, tag: tag ?? {} };
  };
}

function resultOf(outcome: Outcome): unknown {
  if (!outcome.ok) throw new RpcError(outcome.failure);
  return outcome.result;
}
