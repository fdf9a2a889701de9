import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { drainText, free } from "../rpc/transport/buffers.ts";
import { type BodyReader, isObject, parseJson } from "../rpc/transport/transport.ts";
import { CopyWriter } from "./copy-writer.ts";
import { paddingBytes } from "./json-bytes.ts";
import type { EncodedLog } from "./logs.ts";
import { scanLogs } from "./scan-log.ts";

const listOpening = /^\s*[[{].*?"result"\s*:\s*\[/s;
const longestOpening = 1024;
const windowBytes = 2 ** 20;

// A scan never waits, so all replies share one window.
const window = Buffer.allocUnsafeSlow(windowBytes + paddingBytes);
const text = new DataView(window.buffer);

/**
 * Reads a reply to eth_getLogs as it arrives, and encodes its logs up to the first unusual one.
 * A marker takes their place in the text. JSON.parse reads and checks all that is left, which is
 * mostly just the envelope, and the encoded logs are then put where the marker has ended up.
 */
export function createLogReader(): BodyReader {
  const logs: EncodedLog[] = [];
  let opening = "";
  let unread: Buffer[] = [];
  let unreadBytes = 0;
  let leftByLastScan = 0;

  function scan(): void {
    if (unreadBytes > windowBytes) return;
    let size = 0;
    for (const chunk of unread) size += chunk.copy(window, size);
    unread.forEach(free);
    window.fill(0, size, size + paddingBytes);

    let at = 0;
    if (opening === "") {
      const start = window.toString("latin1", 0, Math.min(size, longestOpening));
      at = listOpening.exec(start)?.[0].length ?? 0;
      opening = window.toString("utf8", 0, at);
    }
    // Encoding at least halves a log.
    if (opening !== "") at = scanLogs(text, at, new CopyWriter([], (size - at) >> 1), logs);
    unread = [Buffer.from(window.subarray(at, size))];
    unreadBytes = leftByLastScan = size - at;
  }

  return {
    write(chunk) {
      unread.push(chunk);
      unreadBytes += chunk.length;
      // An unfinished log looks like an unusual one. Trying ever more rarely bounds the waste.
      if (unreadBytes > 2 * leftByLastScan) scan();
    },
    end() {
      if (unreadBytes > leftByLastScan) scan();
      const rest = drainText(unread);
      if (logs.length === 0) return { body: opening + rest };

      const marker = randomUUID();
      const body = `${opening}"${marker}"${rest}`;
      const json = parseJson(body);
      for (const answer of [json].flat().filter(isObject)) {
        const { result } = answer;
        if (!Array.isArray(result) || result[0] !== marker) continue;
        answer.result = (logs as unknown[]).concat(result.slice(1));
      }
      return { body, json };
    },
  };
}
