import { type Header, toHeader } from "../fetch/headers.ts";
import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { Outcome } from "../rpc/protocol/types.ts";
import type { Chain } from "./runner.ts";
import { headerCall } from "./sightings.ts";

/** The finalized tag's header, or {} from a node that has none. */
type Tag = Header | Record<string, never>;

/** `ancestors` are the headers that were announced before the head, and lead up to it. */
export type Heads = Readonly<{ head: Header; ancestors: readonly Header[]; tag?: Tag }>;

/** With a live socket the head is still polled, and finality always, but this much less often. */
export const slowPolls = 5;
const longestTagPauseMs = 60_000;
const mostAnnounced = 32;

/** Keeps the unbroken line of headers that ends in the newest one announced. Wakes the follower. */
export function createHeadSocket(chain: Chain) {
  let listening: AbortController | undefined;
  let announced: Header[] = [];
  chain.signal.addEventListener("abort", () => listening?.abort());

  function onHead(notice: unknown): void {
    try {
      // A notice has no body, even if it has an empty list in its place.
      const head = { ...toHeader(notice), transaction_count: null };
      const isNext = announced.at(-1)?.hash === head.parent_hash;
      announced = [...(isNext ? announced.slice(1 - mostAnnounced) : []), head];
    } catch {
      // A notice that lacks fields still says that there is a new head to ask for.
      announced = [];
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
    take: (): Header[] => announced.splice(0),
  };
}

/** Asks for the head unless it was announced, and now and then for the finalized block. */
export function createHeadReader(chain: Chain) {
  let tagAskedAt = 0;
  let tagFailures = 0;
  let tagLags = false;
  let lateTag: Tag | undefined;
  const options = { signal: chain.signal, urgent: true };

  function tagIn(answer: Outcome): Tag {
    const tag = answer.ok && answer.result !== null ? toHeader(answer.result) : undefined;
    tagFailures = tag ? 0 : tagFailures + 1;
    tagAskedAt = Date.now();
    return tag ?? {};
  }

  /** Its answer goes to a later look, so that no new block waits for it. */
  async function askTagAside(): Promise<void> {
    tagAskedAt = Date.now();
    const [answer] = await chain.client.call([headerCall("finalized")], options);
    lateTag = tagIn(answer as Outcome);
  }

  return async (announced: readonly Header[]): Promise<Heads> => {
    const { needs_tag, poll_ms } = chain.orders;
    // Worked out anew each time, because a first subscription shortens poll_ms.
    const tagPause = Math.min(longestTagPauseMs, poll_ms * slowPolls * 2 ** tagFailures);
    const isTagDue = needs_tag && Date.now() >= tagAskedAt + tagPause;
    const newest = announced.at(-1);
    // A tag that equals the head would seem to lag, if it were held against a later one.
    const asksTag = isTagDue && !(newest && tagLags);
    // A failure shows at the next look that asks in earnest.
    if (isTagDue && !asksTag) askTagAside().catch(() => (tagLags = false));

    const calls = [
      // Asked first, so that it cannot be ahead of the head.
      ...(asksTag ? [headerCall("finalized")] : []),
      ...(newest ? [] : [headerCall("latest")]),
    ];
    const outcomes = await chain.client.call(calls, options);
    const head = newest ?? toHeader(resultOf(outcomes.at(-1) as Outcome));
    const tag = asksTag ? tagIn(outcomes[0] as Outcome) : lateTag;
    lateTag = undefined;
    if (asksTag) tagLags = (tag?.number ?? head.number) < head.number;
    return {
      head,
      ancestors: announced.slice(0, -1),
      tag: tag ?? (tagFailures > 0 ? {} : undefined),
    };
  };
}

function resultOf(outcome: Outcome): unknown {
  if (!outcome.ok) throw new RpcError(outcome.failure);
  return outcome.result;
}
