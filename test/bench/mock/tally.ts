/** What the node was asked during one run. */
export type Usage = {
  /** JSON-RPC calls by method; each call of a batch counts. */
  calls: Record<string, number>;
  /** How many of those only asked where the head is. */
  headPolls: number;
  /** Blocks or transactions served again, by kind of data. */
  repeats: Record<string, number>;
  bytes: number;
  largestReply: number;
  /** Milliseconds since the epoch. */
  firstCallAt?: number;
  /** The bodies of the HTTP requests, when the node was told to keep them. */
  requests: string[];
};

export type Tally = ReturnType<typeof createTally>;

export function createTally() {
  const usage: Usage = {
    calls: {},
    headPolls: 0,
    repeats: {},
    bytes: 0,
    largestReply: 0,
    requests: [],
  };
  const served = new Map<string, { from: number; to: number }[]>();

  return {
    usage,
    call(method: string): void {
      usage.firstCallAt ??= Date.now();
      usage.calls[method] = (usage.calls[method] ?? 0) + 1;
    },
    reply(bytes: number): void {
      usage.bytes += bytes;
      usage.largestReply = Math.max(usage.largestReply, bytes);
    },
    /** Notes that data was served for a range of positions; `key` tells filters or blocks apart. */
    serve(kind: string, key: string | number, from = 0, to = from): void {
      const ranges = served.get(`${kind} ${key}`) ?? [];
      for (const earlier of ranges) {
        const overlap = Math.min(to, earlier.to) - Math.max(from, earlier.from) + 1;
        if (overlap > 0) usage.repeats[kind] = (usage.repeats[kind] ?? 0) + overlap;
      }
      if (!ranges.some((earlier) => earlier.from <= from && earlier.to >= to)) {
        ranges.push({ from, to });
      }
      served.set(`${kind} ${key}`, ranges);
    },
  };
}
