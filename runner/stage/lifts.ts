import type { Buffer } from "node:buffer";
import { textOf } from "../rpc/transport/buffers.ts";
import { type BodyReader, isObject, parseJson } from "../rpc/transport/transport.ts";
import { CopyWriter } from "./copy-writer.ts";
import { Encoded } from "./encoded.ts";
import { code } from "./json-bytes.ts";
import { createLiftingReader, type Lift } from "./lifting-reader.ts";
import type { EncodedLog } from "./logs.ts";
import { scanLogs, startsAsHex } from "./scan-log.ts";

// Logs are most of a block's receipts, and inputs most of its body. Both are encoded straight from
// the bytes of the reply.

const shortestLifted = 256;
/** V8 gives a string of over 128 kB memory of its own, which costs more than parsing it. */
const sliceBytes = 100_000;

export function createReceiptsReader(): BodyReader {
  const encoding = createEncoding();
  const logs: Lift = {
    opening: '"logs":[',
    field: "logs",
    holders: ({ result }) => result,
    take(bytes, start) {
      const { text, out } = encoding(bytes);
      const value: EncodedLog[] = [];
      const end = scanLogs(text, start, out, value);
      return value.length > 0 ? { value, end } : undefined;
    },
  };
  return createLiftingReader([logs, inSlices("result", (answer) => answer)]);
}

export function createBodyReader(): BodyReader {
  const encoding = createEncoding();
  const inputs: Lift = {
    opening: '"input":',
    field: "input",
    holders: ({ result }) => (isObject(result) ? result.transactions : undefined),
    take(bytes, start) {
      const { text, out } = encoding(bytes);
      const quote = startsAsHex(text, start) ? bytes.indexOf(code.quote, start + 1) : -1;
      const from = out.size;
      if (quote - start < shortestLifted || !out.hexDigits(text, start + 3, quote)) return;
      return { value: new Encoded(out, from), end: quote + 1 };
    },
  };
  return createLiftingReader([inputs, inSlices("transactions", ({ result }) => result)]);
}

/** What one reply is read through and encoded into, made when first needed. */
function createEncoding(): (bytes: Buffer) => Readonly<{ text: DataView; out: CopyWriter }> {
  let made: { text: DataView; out: CopyWriter } | undefined;
  return (bytes) => {
    // Encoding at least halves hex.
    made ??= { text: new DataView(bytes.buffer), out: new CopyWriter([], bytes.length >> 1) };
    return made;
  };
}

/** Parses a list of objects some at a time. Where to cut is a guess, which parsing confirms. */
function inSlices(field: string, holders: Lift["holders"]): Lift {
  const opening = `"${field}":[`;
  return {
    opening,
    field,
    holders,
    take(bytes, start) {
      if (bytes[start] !== code.openObject) return undefined;
      const firstKey = bytes.toString("latin1", start, bytes.indexOf(code.colon, start));
      const nextList = bytes.indexOf(opening, start);
      const list = bytes.subarray(0, nextList < 0 ? bytes.length : nextList);

      let value: unknown[] = [];
      let end = start - 1;
      for (;;) {
        const cut = list.lastIndexOf(`},${firstKey}`, end + sliceBytes, "latin1") + 1;
        const items =
          cut > end + shortestLifted && parseJson(`[${textOf(list.subarray(end + 1, cut))}]`);
        if (!Array.isArray(items)) return value.length > 0 ? { value, end } : undefined;
        value = value.concat(items);
        end = cut;
      }
    },
  };
}
