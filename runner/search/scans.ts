import { RpcError } from "../rpc/protocol/rpc-error.ts";
import type { ChainClient, Failure, PortalQuery } from "../rpc/protocol/types.ts";
import { listOf } from "../stage/fields.ts";
import { checkIndex } from "./index-checks.ts";
import { type ProbeAnswer, toFailure } from "./probes.ts";
import { createHits, type Hits, type Scan, type Scanning } from "./subjects.ts";

export type ScanAnswer = ProbeAnswer &
  Readonly<{ through: number; hits: Hits; endpoints?: string[]; held?: readonly number[] }>;

/** A scan then stops, so that what it has found can be read. */
const scanMs = 5000;
const scanBytes = 24e6;

/** The names of a Portal's filters on each side, which are also those of its fields. */
const portalSides = {
  traces: {
    from: ["callFrom", "createFrom", "suicideAddress"],
    to: ["callTo", "createResultAddress", "suicideRefundAddress", "rewardAuthor"],
    selector: ["callSighash"],
  },
  transactions: { from: ["from"], to: ["to"], selector: ["sighash"] },
} as const;

/** Goes as far as it gets in a few seconds. Throws OmissionError. */
export function askScan(scanning: Scanning, scan: Scan): Promise<ScanAnswer> {
  const ends = performance.now() + scanMs;
  const spent = { bytes: 0, isOver: () => spent.bytes > scanBytes || performance.now() > ends };
  const hits = createHits(scan.subjects, scan.side);
  return (scan.way === "trace_filter" ? scanNode : scanPortal)(scanning, scan, hits, spent);
}

type Spent = { bytes: number; isOver: () => boolean };

async function scanPortal(
  scanning: Scanning,
  scan: Scan,
  hits: Hits,
  spent: Spent,
): Promise<ScanAnswer> {
  const table = scan.way === "sqd traces" ? "traces" : "transactions";
  const names: readonly string[] = portalSides[table][scan.side];
  const query: PortalQuery = {
    fields: { [table.slice(0, -1)]: Object.fromEntries(names.map((name) => [name, true])) },
    [table]: names.map((name) => ({ [name]: scan.subjects })),
  };
  const range = { from: BigInt(scan.from), to: BigInt(scan.to) };
  const { through, failure, held } = await scanning.client.portal(query, range, {
    ...scanning,
    onBlock({ number, line, bytes }) {
      spent.bytes += bytes;
      for (const row of listOf(line[table] ?? [], table)) hits.add(row, number);
    },
    hasEnough: spent.isOver,
  });
  return { through, hits, held, ...(failure && toFailure(failure)) };
}

/** A node without a cap may replay every block that it is asked about, so ranges start short. */
const firstWidth = 1000;
const briskMs = 1000;
const widths = new WeakMap<ChainClient, number>();

async function scanNode(
  scanning: Scanning,
  scan: Scan,
  hits: Hits,
  spent: Spent,
): Promise<ScanAnswer> {
  const { client, discredited } = scanning;
  const filter = { address: scan.subjects, side: `${scan.side as "from" | "to"}Address` } as const;
  const options = { ...scanning, distrust: discredited, hasEnough: spent.isOver };
  const endpoints = new Set<string>();
  let through = scan.from - 1;
  const answer = (failure?: Failure) => ({
    through,
    hits,
    endpoints: [...endpoints],
    ...(failure && toFailure(failure)),
  });

  try {
    while (through < scan.to && !spent.isOver()) {
      const width = widths.get(client) ?? firstWidth;
      const range = { from: BigInt(through + 1), to: BigInt(Math.min(scan.to, through + width)) };
      const startedAt = performance.now();
      for await (const page of client.logs(filter, range, options)) {
        const { endpoint, failure, logs: frames } = page;
        if (failure && !/^(too_many_results|response_too_large)$/.test(failure.kind))
          return answer(failure);
        if (discredited.includes(endpoint)) {
          return answer({
            kind: "transient",
            endpoint,
            message: "it was caught leaving blocks out",
          });
        }
        const busy = frames.map((frame) => Number((frame as { blockNumber: unknown }).blockNumber));
        if (failure) hits.add(undefined, Number(page.range.from));
        else await checkIndex(scanning, scan, page, new Set(busy));
        for (const [index, frame] of frames.entries()) hits.add(frame, busy[index] as number);
        spent.bytes += page.bytes;
        endpoints.add(endpoint);
        through = Number(page.range.to);
        // A node that has not reached a block may be silent about it.
        const doubted = Math.max(Number(page.mayLagFrom ?? Infinity), Number(page.range.from));
        for (let block = doubted; block <= through; block++) hits.add(undefined, block);
      }
      const isWhole = through - Number(range.from) + 1 === width;
      if (isWhole && performance.now() - startedAt < briskMs) widths.set(client, 10 * width);
    }
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    return answer(error.failure);
  }
  return answer();
}
