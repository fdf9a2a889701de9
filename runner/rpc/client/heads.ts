import { type Endpoint, highestHead } from "../endpoints/endpoint.ts";
import { noteHead } from "../endpoints/health.ts";
import { isObject } from "../transport/transport.ts";
import { keepSubscribed } from "./subscribe.ts";

/** How long a socket may keep silent about a block that is known to exist. */
const announcementDelay = 2000;
const longestSilence = 15_000;

/** Subscribes to newHeads. Returns a function that says whether they can be relied on just now. */
export function watchHeads(
  endpoints: () => readonly Endpoint[],
  onHead: (header: unknown) => void,
  signal: AbortSignal,
  onSubscribed?: () => void,
): () => boolean {
  let heard = { block: -1n, at: 0, interval: 0 };
  let missedSince: number | undefined;

  const subscription = keepSubscribed({
    endpoints,
    params: ["newHeads"],
    signal,
    onSubscribed,
    onEvent(header, endpoint) {
      if (!isObject(header)) return;
      noteHead(endpoint, header.number, true);
      const gap = heard.at > 0 ? Math.min(Date.now() - heard.at, 20_000) : 0;
      const interval = heard.interval + (gap - heard.interval) / 2;
      heard = { block: endpoint.head.number, at: Date.now(), interval };
      missedSince = undefined;
      onHead(header);
    },
    isDeaf() {
      const highest = highestHead(endpoints());
      if (heard.block < 0n) heard.block = highest;
      if (highest <= heard.block) return false;
      missedSince ??= Date.now();
      if (Date.now() - missedSince < announcementDelay) return false;
      heard = { ...heard, block: -1n, at: 0 };
      missedSince = undefined;
      return true;
    },
  });

  // A chain that is merely idle also looks quiet. Polling then finds nothing, which does no harm.
  return () =>
    subscription.endpoint() !== undefined &&
    Date.now() - heard.at < Math.min(longestSilence, announcementDelay + 2 * heard.interval);
}
