import type { Hex } from "viem";
import {
  bloomBytes,
  fieldsOf,
  hashOf,
  hexOf,
  integer,
  isAbsent,
  timestamp,
} from "../stage/fields.ts";

export type Header = Readonly<{
  number: number;
  hash: Hex;
  parent_hash: Hex;
  timestamp: number;
  bloom: Hex | null;
}>;

/** Reads a block or a newHeads notice, into lower case. Throws FieldError if it is malformed. */
export function toHeader(reply: unknown): Header {
  const block = fieldsOf(reply, "block");
  return {
    number: integer(block.number, "number"),
    hash: hashOf(block.hash, "hash"),
    parent_hash: hashOf(block.parentHash, "parentHash"),
    timestamp: timestamp(block.timestamp, "timestamp"),
    bloom: isAbsent(block.logsBloom) ? null : hexOf(block.logsBloom, "logsBloom", bloomBytes),
  };
}
