// Serializing each reply would cost the node more CPU than indexing it costs the tools, and hide
// their differences. So JSON is serialized once, with holes for the few digits that depend on the
// block number; a reply is a copy of those bytes with the holes filled.

import { Buffer } from "node:buffer";
import { borrow } from "./buffers.ts";
import { blockSalt, blockTime, hashTail, scramble } from "./identity.ts";

/** Strings to put in a value where a stencil is to have holes. */
export const hole = {
  number: "0x~n0~",
  time: "0x~t0~",
  blockHash: `0x~h${blockSalt}~${hashTail(blockSalt)}`,
  parentHash: `0x~p${blockSalt}~${hashTail(blockSalt)}`,
  transactionHash: (index: number): string => `0x~h${index}~${hashTail(index)}`,
};

type Hole = { kind: string; salt: number; offset: number };
export type Stencil = { bytes: Buffer; holes: Hole[]; digits: number };

/** A stencil and the block number to fill it with. */
export type Print = { stencil: Stencil; number: number };

function compile(value: unknown, digits: number): Stencil {
  const holes: Hole[] = [];
  let growth = 0;
  const text = JSON.stringify(value).replace(/~(\w)(-?\d+)~/g, (marker, kind, salt, position) => {
    const width = kind === "n" ? digits : kind === "t" ? 8 : 16;
    holes.push({ kind, salt: Number(salt), offset: position + growth });
    growth += width - marker.length;
    return "0".repeat(width);
  });
  // One byte a character keeps the offsets true.
  return { bytes: Buffer.from(text, "latin1"), holes, digits };
}

/** Caches the stencils of one shape of JSON: one for each source and length of block number. */
export function stencils<Source extends object>(
  shape: (source: Source) => unknown,
): (source: Source, number: number) => Print {
  const byDigits: Map<Source, Stencil>[] = [];
  return (source, number) => {
    const digits = Math.max(1, (35 - Math.clz32(number)) >> 2);
    byDigits[digits] ??= new Map();
    let stencil = byDigits[digits].get(source);
    if (!stencil) {
      stencil = compile(shape(source), digits);
      byDigits[digits].set(source, stencil);
    }
    return { stencil, number };
  };
}

function writeHex(target: Buffer, offset: number, value: number, digits: number): void {
  for (let place = digits - 1, rest = value; place >= 0; place--, rest >>>= 4) {
    const digit = rest & 15;
    target[offset + place] = digit + (digit < 10 ? 48 : 87);
  }
}

function fill(target: Buffer, start: number, { stencil, number }: Print): void {
  target.set(stencil.bytes, start);
  for (const { kind, salt, offset } of stencil.holes) {
    const at = start + offset;
    if (kind === "n") writeHex(target, at, number, stencil.digits);
    else if (kind === "t") writeHex(target, at, blockTime(number), 8);
    else {
      const block = kind === "p" ? number - 1 : number;
      writeHex(target, at, scramble(block, salt), 8);
      writeHex(target, at + 8, block, 8);
    }
  }
}

export function printOne(print: Print): Buffer {
  const target = borrow(print.stencil.bytes.length);
  fill(target, 0, print);
  return target;
}

/** A JSON array of the prints. */
export function printList(prints: readonly Print[]): Buffer {
  if (prints.length === 0) return Buffer.from("[]");
  const size = prints.reduce((total, print) => total + print.stencil.bytes.length + 1, 1);
  const target = borrow(size);
  let offset = 0;
  for (const print of prints) {
    target[offset] = (offset === 0 ? "[" : ",").charCodeAt(0);
    fill(target, offset + 1, print);
    offset += print.stencil.bytes.length + 1;
  }
  target.write("]", offset);
  return target;
}
