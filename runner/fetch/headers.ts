import type { Hex } from "viem";
import { bloomOf, parentHashOf } from "../stage/blocks.ts";
import { fieldsOf, hashOf, integer, optionalQuantity, timestamp } from "../stage/fields.ts";

/** What a header says of its block, against which other replies are held. Null: it does not say. */
export type Evidence = Readonly<{
  number: number;
  hash: Hex;
  timestamp: number;
  bloom: Hex | null;
  transaction_count: number | null;
  gas_used: number | null;
}>;

export type Header = Evidence & Readonly<{ parent_hash: Hex }>;

/** Reads a block or a newHeads notice, into lower case. Throws FieldError if it is malformed. */
export function toHeader(reply: unknown): Header {
  const block = fieldsOf(reply, "block");
  const gasUsed = optionalQuantity(block.gasUsed, "gasUsed");
  return {
    number: integer(block.number, "number"),
    hash: hashOf(block.hash, "hash"),
    parent_hash: parentHashOf(block),
    timestamp: timestamp(block.timestamp, "timestamp"),
    bloom: bloomOf(block),
    transaction_count: Array.isArray(block.transactions) ? block.transactions.length : null,
    gas_used: typeof gasUsed === "number" ? gasUsed : null,
  };
}
