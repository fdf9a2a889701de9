import * as fc from "fast-check";
import { expect } from "vitest";
import { fingerprint } from "../../runner/stage/fingerprint.ts";
import { test } from "../support/database.ts";

const word = fc.uint8Array({ minLength: 32, maxLength: 32 });
const logs = fc.record({
  txIndex: fc.nat(),
  txHash: word,
  address: fc.uint8Array({ minLength: 20, maxLength: 20 }),
  topics: fc.array(word, { maxLength: 4 }),
  data: fc.uint8Array({ maxLength: 70 }),
});

function sized(bytes) {
  const length = Buffer.alloc(4);
  length.writeInt32BE(bytes?.length ?? -1);
  return Buffer.concat([length, bytes ?? Buffer.alloc(0)]);
}

test("SQL gives a log the fingerprint that the runner does", async ({ sql }) => {
  for (const { txIndex, txHash, address, topics, data } of await fc.sample(logs, {
    seed: 1,
    numRuns: 100,
  })) {
    const index = Buffer.alloc(8);
    index.writeBigInt64BE(BigInt(txIndex));
    const [t0, t1, t2, t3] = [0, 1, 2, 3].map((at) => topics[at] ?? null);
    const bytes = Uint8Array.from(
      Buffer.concat([index, txHash, address, t0, t1, t2, t3, data].map(sized)),
    );
    const [row] = await sql`
      select evm_private.log_fingerprint(${txIndex}::bigint, ${txHash}::bytea, evm_private.log_bytes(
        ${address}::bytea, ${t0}::bytea, ${t1}::bytea, ${t2}::bytea, ${t3}::bytea, ${data}::bytea))`;
    expect(row.log_fingerprint).toBe(fingerprint(new DataView(bytes.buffer), 0, bytes.length));
  }
});
