import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { drainText, joinChunks, textOf } from "../rpc/transport/buffers.ts";
import { type BodyReader, isObject, parseJson } from "../rpc/transport/transport.ts";
import { paddingBytes } from "./json-bytes.ts";

type Holder = Record<string, unknown>;

/** A bulky field that is cheaper to read on its own than with the rest of a reply. */
export type Lift = Readonly<{
  /** The text in front of the value, or of a list's first item. */
  opening: string;
  /**
   * Reads the value that starts here, or some of the list's first items, and says where they end.
   * It leaves alone whatever is unusual, or shorter than a marker.
   */
  take(bytes: Buffer, start: number): Readonly<{ value: unknown; end: number }> | undefined;
  /** The field's name, and the objects of an answer that have it. */
  field: string;
  holders(answer: Holder): unknown;
}>;

const mostBytes = 4 * 2 ** 20;
/** No node can know it, so no text in a reply passes for a marker. */
const markerPrefix = randomUUID().slice(-12);

// Reading never waits, so all replies share it.
const rest = Buffer.allocUnsafeSlow(mostBytes);

/**
 * Reads a reply with markers in place of the lifted values, which are put back once JSON.parse has
 * read and checked the rest. If a marker ends up anywhere else than expected, the reply is read as
 * it came. Inner fields go first, and only the first lift's bytes are followed by NULs.
 */
export function createLiftingReader(lifts: readonly Lift[]): BodyReader {
  const chunks: Buffer[] = [];
  let size = 0;
  return {
    write(chunk) {
      chunks.push(chunk);
      size += chunk.length;
    },
    end() {
      if (size > mostBytes) return { body: drainText(chunks) };
      const whole = joinChunks(chunks, paddingBytes);

      let bytes = whole;
      const lifted = lifts.map((lift) => ({ lift, values: [] as unknown[] }));
      for (const { lift, values } of lifted) bytes = liftValues(lift, bytes, values);
      const body = textOf(bytes);
      const json = parseJson(body);
      const isWhole = lifted.reverse().every(({ lift, values }) => restore(lift, json, values));
      return isWhole ? { body, json } : { body: textOf(whole) };
    },
  };
}

/** Fills `values`, and returns the text with their markers. That may overwrite `bytes`. */
function liftValues(lift: Lift, bytes: Buffer, values: unknown[]): Buffer {
  const opening = Buffer.from(lift.opening);
  let [copied, size] = [0, 0];
  for (let at = bytes.indexOf(opening); at >= 0; at = bytes.indexOf(opening, at)) {
    at += opening.length;
    const taken = lift.take(bytes, at);
    if (!taken) continue;
    size += bytes.copy(rest, size, copied, at);
    size += rest.write(`"${markerPrefix}${lift.field}${values.length}"`, size, "latin1");
    values.push(taken.value);
    copied = at = taken.end;
  }
  return rest.subarray(0, size + bytes.copy(rest, size, copied));
}

/** Returns whether every value has found its place. */
function restore({ field, holders }: Lift, json: unknown, values: readonly unknown[]): boolean {
  const prefix = markerPrefix + field;
  let restored = 0;
  for (const holder of [json].flat().filter(isObject).flatMap(holders).filter(isObject)) {
    const found = holder[field];
    const marker: unknown = Array.isArray(found) ? found[0] : found;
    if (typeof marker !== "string" || !marker.startsWith(prefix)) continue;
    const value = values[Number(marker.slice(prefix.length))];
    holder[field] = Array.isArray(found) ? (value as unknown[]).concat(found.slice(1)) : value;
    restored++;
  }
  return restored === values.length;
}
