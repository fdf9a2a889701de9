import type { Hex } from "viem";
import type { CallOptions, ChainClient } from "../rpc/protocol/types.ts";
import { isObject } from "../rpc/transport/transport.ts";

export type Side = "from" | "to" | "selector";

/** Asks an index for the blocks that name some subjects. Its rows are never stored. */
export type Scan = Readonly<{
  way: "trace_filter" | "sqd traces" | "sqd transactions";
  side: Side;
  subjects: readonly Hex[];
  from: number;
  to: number;
}>;

export type Scanning = CallOptions &
  Readonly<{ client: ChainClient; final: number; discredited: readonly string[] }>;

/** The blocks that name each subject. `*` has those of rows that name none of them. */
export type Hits = Readonly<{ add(row: unknown, block: number): void; toJSON(): object }>;

/** What a frame in Parity's form, or a transaction, has on one side. */
export function subjectOf(row: unknown, side: Side): string | undefined {
  if (!isObject(row)) return undefined;
  const action = isObject(row.action) ? row.action : row;
  const created = isObject(row.result) ? row.result.address : undefined;
  const subject = {
    from: action.from ?? action.address,
    to: action.to ?? action.refundAddress ?? action.author ?? created,
    selector: action.sighash,
  }[side];
  return typeof subject === "string" ? subject.toLowerCase() : undefined;
}

export function createHits(subjects: readonly string[], side: Side): Hits {
  const blocks = new Map([...subjects, "*"].map((subject) => [subject, new Set<number>()]));
  return {
    add: (row, block) =>
      void (blocks.get(subjectOf(row, side) ?? "*") ?? blocks.get("*"))?.add(block),
    toJSON: () =>
      Object.fromEntries(
        [...blocks].filter(([, own]) => own.size > 0).map(([subject, own]) => [subject, [...own]]),
      ),
  };
}
