/** A provider's cap on some size: blocks in a range, calls in a batch, values in a filter. */
export type Limit = Readonly<{
  /** The size to ask for. Now and then it is a trial of more than is known to work. */
  take(wanted: number): number;
  /** False if this size has been refused since it was taken. */
  allows(size: number): boolean;
  /** Whether this size is a trial, which is expected to fail. */
  isTrial(size: number): boolean;
  accepted(size: number): void;
  /** `vague` says that the size is only suspected, so larger ones are soon tried again. */
  refused(size: number, refusal: Readonly<{ limit?: number; vague?: boolean }>): void;
  /** Drops a mere suspicion, when the smallest request has failed just the same. */
  acquit(): void;
  /** Takes over a cap that was stored earlier, or by another runner. */
  adopt(cap: number): void;
}>;

const trialLifetime = 5000;
/** How many requests are held to a cap before it is put to the test again. */
const patienceWith = { suspicion: 4, contradiction: 16, statement: 2000 };

/** Closes in on the cap from both sides. `publish` hears it once it is firm, null if it lifts. */
export function createLimit(publish: (cap: number | null) => void): Limit {
  let good = 0;
  let bad = Infinity;
  let firm = false;
  let patience = 0;
  let uses = 0;
  let trial = { size: 0, until: 0 };

  const isNarrowed = () => bad - good <= Math.max(1, good / 16);
  const announce = () => {
    if (firm && isNarrowed()) publish(good);
  };

  return {
    take(wanted) {
      if (wanted <= good || bad === Infinity) return wanted;
      if (good === 0) return Math.min(wanted, Math.floor(bad / 2));
      if (trial.until > Date.now()) return good;
      if (isNarrowed() && (++uses <= patience || wanted < bad)) return good;

      const size = Math.min(wanted, isNarrowed() ? 2 * bad : roundestBetween(good, bad));
      trial = { size, until: Date.now() + trialLifetime };
      return size;
    },
    allows: (size) => size < bad || size === trial.size,
    isTrial: (size) => size === trial.size,
    accepted(size) {
      if (size === trial.size) trial = { size: 0, until: 0 };
      if (size <= good) return;
      good = size;
      if (size < bad) return announce();
      bad = Infinity;
      firm = false;
      patience = uses = 0;
      publish(null);
    },
    refused(size, { limit, vague }) {
      if (size < 2) return;
      const confirmed = size === trial.size && size >= bad;
      if (size === trial.size) trial = { size: 0, until: 0 };
      const stated = limit !== undefined && limit < size ? limit : undefined;
      const refusedFrom = stated === undefined ? size : stated + 1;

      if (confirmed) patience *= 8;
      else if (vague) patience ||= patienceWith.suspicion;
      else if (refusedFrom <= good) patience = patienceWith.contradiction;
      else patience ||= patienceWith.statement;
      firm ||= confirmed || !vague;
      uses = 0;
      bad = Math.min(bad, refusedFrom);
      if (stated !== undefined && stated < bad) good = stated;
      else if (good >= bad) good = 0;
      announce();
    },
    acquit() {
      if (firm) return;
      bad = Infinity;
      patience = uses = 0;
    },
    adopt(cap) {
      if (bad !== Infinity || good > cap) return;
      good = cap;
      bad = cap + 1;
      firm = true;
      patience = patienceWith.statement;
    },
  };
}

/** People choose caps, so a round number near the middle is the likeliest. */
function roundestBetween(low: number, high: number): number {
  const middle = Math.sqrt(low * high);
  for (let step = 10 ** Math.floor(Math.log10(middle)); step >= 1; step /= 10) {
    const candidate = Math.round(middle / step) * step;
    if (candidate > low && candidate < high) return candidate;
  }
  return low + 1;
}
