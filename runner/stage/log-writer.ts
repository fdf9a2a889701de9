import { CopyWriter } from "./copy-writer.ts";

/**
 * Where a log came from, for evm_private.merge_logs. `answer` numbers the job's eth_getLogs steps,
 * and `listing` its ways to read all the logs of a block. Zero stands for none.
 */
export type Origin = Readonly<{ answer: number; listing: number }>;

export const originColumns = ["answer", "listing"];
export const originBytes = 2 * (4 + 4);

/** Where a log's index ends among its own columns, after the block hash. */
const indexEnd = 4 + 32 + 4 + 8;

/** Collects logs, each once, although filters overlap and receipts repeat what they found. */
export class LogWriter extends CopyWriter {
  /** For each block, where the own columns of its logs start, by a hash of them. */
  readonly #blocks = new Map<number, Map<number, number>>();
  /** Rows that the reply at hand has repeated. */
  #repeated: { start: number; origin: Origin }[] = [];

  /** Writes `originColumns`. The log's own columns follow. */
  origin({ answer, listing }: Origin): void {
    this.int4(answer);
    this.int4(listing);
  }

  /**
   * Ends the row that began at `rowStart`, and takes it back if it repeats another. The log's own
   * columns, from the block hash to the fingerprint, began at `start`.
   */
  endLog(block: number, rowStart: number, start: number, origin: Origin): void {
    const starts = this.#blocks.get(block) ?? new Map<number, number>();
    if (starts.size === 0) this.#blocks.set(block, starts);

    const { view, size } = this;
    // Thirty bits are a small integer, which a Map takes without allocating.
    let key = (view.getInt32(size - 4) >> 2) ^ (view.getInt32(start + indexEnd - 4) & 0xfffffff);
    for (let earlier = starts.get(key); earlier !== undefined; earlier = starts.get(++key)) {
      if (earlier >= rowStart || !this.#repeats(earlier, start)) continue;
      this.#repeated.push({ start: earlier, origin });
      this.truncate(rowStart);
      return;
    }
    starts.set(key, start);
  }

  /** Ends a reply. If it is kept, the rows that it repeated now have its origin too. */
  endReply(isKept: boolean): void {
    const { view } = this;
    for (const { start, origin } of isKept ? this.#repeated : []) {
      const [answerAt, listingAt] = [start - originBytes + 4, start - 4];
      view.setInt32(answerAt, view.getInt32(answerAt) || origin.answer);
      view.setInt32(listingAt, Math.max(view.getInt32(listingAt), origin.listing));
    }
    this.#repeated = [];
  }

  #repeats(earlier: number, start: number): boolean {
    const bytes = new Uint8Array(this.view.buffer, this.view.byteOffset, this.size);
    for (let at = start; at < bytes.length; at++) {
      if (bytes[at] !== bytes[earlier + at - start]) return false;
    }
    return true;
  }
}
