import type { Endpoint } from "../endpoints/endpoint.ts";
import { methodOf } from "../protocol/methods.ts";
import type { LogFilter, PagedMethod } from "../protocol/types.ts";

/** The logs that a filter has lately matched, in so many blocks. Older pages weigh less. */
export type Density = {
  readonly method: PagedMethod;
  logs: number;
  blocks: number;
  bytesPerLog: number;
};

const rememberedFilters = 2000;
/** Larger pages would save no call worth the memory. */
const largestPage = 30_000;
/** The part of a cap to aim for, since density varies. */
const margin = 0.85;

/** Returns a function that finds the density of a filter, which its caller keeps up to date. */
export function createDensities(): (filter: LogFilter) => Density {
  const densities = new Map<string, Density>();
  // A watchlist grows a little between jobs, and is still the same filter.
  const sketch = (values?: readonly string[] | null) =>
    values ? `${Math.round(Math.log2(values.length))}:${values.slice(0, 4).join()}` : "";

  return (filter) => {
    const key = [filter.side, ...[filter.address, ...(filter.topics ?? [])].map(sketch)].join("/");
    const density = densities.get(key) ?? {
      method: methodOf(filter),
      logs: 0,
      blocks: 0,
      bytesPerLog: 650,
    };
    densities.delete(key);
    densities.set(key, density);
    if (densities.size > rememberedFilters) densities.delete(densities.keys().next().value ?? "");
    return density;
  };
}

export function recordPage(density: Density, blocks: number, logs: number, bytes: number): void {
  // A denser page replaces the average: too wide a guess costs a call, too narrow a part of one.
  const denser = logs >= 50 && logs * density.blocks > density.logs * blocks;
  const kept = denser ? 0 : 0.5;
  density.logs = density.logs * kept + logs;
  density.blocks = density.blocks * kept + blocks;
  if (logs >= 10) density.bytesPerLog = bytes / logs;
}

/** Assumes that `fittingSpan` blocks fill a page of this endpoint. */
export function recordOverflow(density: Density, endpoint: Endpoint, fittingSpan: number): void {
  const { replies } = endpoint.paging[density.method];
  if (replies.sinceRefusal >= replies.calm) {
    replies.calm = Math.min(4 * replies.calm, 512);
  }
  replies.sinceRefusal = 0;
  density.logs = pageTarget(density, endpoint);
  density.blocks = fittingSpan;
}

export function expectedLogs(density: Density, blocks: number): number {
  return density.blocks > 0 ? (density.logs * blocks) / density.blocks : 0;
}

/** The width of the first of the fewest equal pages that should fit the endpoint's caps. */
export function spanByDensity(density: Density, endpoint: Endpoint, blocks: number): number {
  const target = pageTarget(density, endpoint);
  // A handful of logs says little about the next million blocks.
  if (density.logs < Math.min(50, target / 4)) return blocks;
  const fitting = Math.max(1, Math.floor((target * density.blocks) / density.logs));
  return Math.ceil(blocks / Math.ceil(blocks / fitting));
}

function pageTarget(density: Density, { learned, paging }: Endpoint): number {
  const { caps, replies } = paging[density.method];
  const cap = Math.min(
    learned[caps.results] ?? Infinity,
    learned[caps.truncation] ?? Infinity,
    (learned.response_bytes ?? Infinity) / density.bytesPerLog,
  );
  if (cap < Infinity) return Math.min(largestPage, cap * margin);
  if (replies.sinceRefusal === Infinity) return largestPage;
  // The cap was not stated: stay near the most that has passed, and creep up after a calm spell.
  const factor = replies.sinceRefusal < replies.calm ? 0.9 : 1.2;
  return Math.min(largestPage, Math.max(20, replies.most * factor));
}
