import type { Hex } from "viem";
import { toRlp } from "viem/utils";
import { type Fields, fieldsOf, hexOf, listOf, quantity } from "../stage/fields.ts";

export type Item = Hex | readonly Item[];

/** Turns a field of a reply into an RLP item, or throws FieldError. */
export type Encoder = (value: unknown, field: string) => Item;

/** The fields of a structure, in the order in which they are encoded. */
export type Layout = Readonly<Record<string, Encoder>>;

export function toMinimalHex(value: number | bigint): Hex {
  const digits = value > 0 ? value.toString(16) : "";
  return `0x${digits.length % 2 === 1 ? "0" : ""}${digits}`;
}

export const scalar: Encoder = (value, field) => toMinimalHex(quantity(value, field));
export const bytes: Encoder = (value, field) => hexOf(value, field);

export function eachOf(encode: Encoder): Encoder {
  return (value, field) => listOf(value, field).map((item) => encode(item, field));
}

export function structure(layout: Layout): Encoder {
  return (value, field) => itemsOf(layout, fieldsOf(value, field), `${field}.`);
}

export function itemsOf(layout: Layout, fields: Fields, prefix = ""): Item[] {
  return Object.entries(layout).map(([name, encode]) => encode(fields[name], prefix + name));
}

/** The EIP-2718 envelope of a transaction or a receipt. */
export function envelope(type: number, items: readonly Item[]): Hex {
  return `${toMinimalHex(type)}${toRlp(items).slice(2)}`;
}
