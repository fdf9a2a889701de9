// What bounds the memory that replies take, beyond the size of each.

/** About what V8 spends on each, apart from a string's characters. */
const cost = { container: 64, string: 32, item: 8 };
const mostBuiltBytes = 256 * 2 ** 20;
/** Shorter text cannot build enough to matter, and is not worth a second pass. */
const shortestChecked = 2 ** 19;
/** Chain data builds up to four times its text, and a list of empty objects 24 times. */
const mostGrowth = 8;

/** Whether JSON.parse would make far more of this text than any chain data makes. */
export function buildsTooMuch(text: string): boolean {
  if (text.length < shortestChecked) return false;
  let room = Math.min(mostBuiltBytes, mostGrowth * (text.length + shortestChecked));
  for (let at = 0; at < text.length && room >= 0; at++) {
    const char = text[at];
    if (char === '"') {
      room -= cost.string;
      at = stringEnd(text, at);
    } else if (char === ",") {
      room -= cost.item;
    } else if (char === "{" || char === "[") {
      room -= cost.container;
    }
  }
  return room < 0;
}

function stringEnd(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - backslashes - 1] === "\\") backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}

/** A buffer takes this much however little it holds, and a node may send a byte at a time. */
export const leastChunkCost = 128;
/** Past this size, a reply is read on only in its turn. */
export const largeReplyBytes = 16 * 2 ** 20;
const turnsAtOnce = 2;

/** The first ones have their turn, and the others wait. All endpoints share it, as they do memory. */
const queue: (() => void)[] = [];

/** Calls `begin` once few enough large replies are being read. The result ends the turn or wait. */
export function awaitTurn(begin: () => void): () => void {
  if (queue.push(begin) <= turnsAtOnce) begin();
  return () => {
    const place = queue.indexOf(begin);
    if (place < 0) return;
    queue.splice(place, 1);
    if (place < turnsAtOnce) queue[turnsAtOnce - 1]?.();
  };
}
