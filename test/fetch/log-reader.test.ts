// The reader's reference is JSON.parse, followed by the staging of parsed logs.

import * as fc from "fast-check";
import { expect, test } from "vitest";
import { matchAnswers } from "../../runner/rpc/replies/replies.ts";
import { createLogReader } from "../../runner/stage/log-reader.ts";
import { LogWriter } from "../../runner/stage/log-writer.ts";
import { EncodedLog, logColumns, stageLogs } from "../../runner/stage/logs.ts";
import { corpusCases, lacksCorpus, recorded } from "../support/corpus.ts";
import type { Json } from "../support/rpc-server.ts";

const calls = ["eth_blockNumber", "eth_getLogs"].map((method) => ({ method, params: [] }));
const header = { hash: `0x${"ab".repeat(32)}` as const, timestamp: 77 };

function read(bytes: Buffer, chunkBytes: number) {
  const reader = createLogReader();
  for (let at = 0; at < bytes.length; at += chunkBytes) {
    reader.write(Buffer.from(bytes.subarray(at, at + chunkBytes)));
  }
  return { ...reader.end(), bytes: bytes.length };
}

/** For each call: its refusal, its result, its staged rows, or why they could not be staged. */
function outcomes(reply: Json, to: number) {
  return matchAnswers({ status: 200, headers: {}, ...reply }, calls, 1).map((answer: Json) => {
    if (!Array.isArray(answer.result)) return answer;
    const out = new LogWriter(logColumns);
    const source = { chainId: 1n, endpoint: "node", from: 1, to, headerAt: () => header };
    try {
      const blocks = stageLogs(out, source, answer.result);
      const order = answer.result.map((log: Json) => [+log.blockNumber, +log.logIndex]);
      return { blocks, order, rows: out.hexBetween(0, out.size), bytes: answer.bytes };
    } catch (error) {
      return String(error);
    }
  });
}

/** Returns how many logs the reader encoded. */
function compare(text: string | Buffer, chunkBytes: number, to = 2 ** 53): number {
  const bytes = Buffer.from(text);
  const reply = read(bytes, chunkBytes);
  expect(outcomes(reply, to)).toEqual(outcomes({ body: String(bytes), bytes: bytes.length }, to));
  const logs = [reply.json].flat().flatMap((answer: Json) => answer?.result ?? []);
  return logs.filter((log) => log instanceof EncodedLog).length;
}

const hex = (minLength: number, maxLength = minLength) =>
  fc.tuple(fc.uint8Array({ minLength, maxLength }), fc.boolean()).map(([bytes, upper]) => {
    const digits = Buffer.from(bytes).toString("hex");
    return `0x${upper ? digits.toUpperCase() : digits}`;
  });
const quantity = (min: number, max: number) =>
  fc.integer({ min, max }).map((value) => `0x${value.toString(16)}`);
const required = {
  address: hex(20),
  topics: fc.array(hex(32), { maxLength: 4 }),
  data: hex(0, 130),
  blockNumber: quantity(1, 3),
  blockHash: fc.constantFrom(header.hash, `0x${"ab".repeat(31)}AC`, `0x00${"ab".repeat(31)}`),
  transactionHash: hex(32),
  transactionIndex: quantity(0, 300),
  logIndex: quantity(0, 2 ** 52 - 1),
};
const optional = {
  blockTimestamp: fc.oneof(quantity(0, 2), quantity(0, 2 ** 40), fc.constant(null)),
  removed: fc.constantFrom(false, null),
  dataType: fc.constantFrom("mined", "é", "", 0, 120, true, null),
};

/** Members as text, in any order, so that a key can be repeated. */
const usualLog = fc
  .record({ ...required, ...optional }, { requiredKeys: Object.keys(required) as never[] })
  .map((log) => Object.entries(log).map(([key, value]) => [`"${key}"`, JSON.stringify(value)]))
  .chain((members) => fc.shuffledSubarray(members, { minLength: members.length }));

const oddKey = fc.constantFrom(
  ...Object.keys({ ...required, ...optional }).map((key) => `"${key}"`),
  ...['"d\\u0061ta"', '"result"', '"__proto__"', "data"],
);
const oddValue = fc.oneof(
  fc.constantFrom(
    ...`true null 2 02 -1 1.5 1e2 nul "" "0" "0x" "0X01" "0x1" "0x4" "0xg0" "0x\\u00301" "0xé" "a\\"b"
      "0x20000000000001" "0x8000000000000000" [] [null] [,] {} {"result":[]}`.split(/\s+/),
    '"a\tb"',
  ),
  fc.oneof(hex(19, 21), hex(31, 33)).map((value) => JSON.stringify(value)),
  fc.array(hex(32), { minLength: 4, maxLength: 5 }).map((value) => JSON.stringify(value)),
);
const oddLog = fc
  .tuple(usualLog, oddKey, oddValue, fc.constantFrom("replace", "replace", "add", "drop"))
  .map(([members, key, value, change]) => [
    ...members.filter(([other]) => change === "add" || other !== key),
    ...(change === "drop" ? [] : [[key, value]]),
  ]);

const envelopes = [
  '{"jsonrpc":"2.0","id":2,"result":LOGS}',
  ' { "result" : LOGS, "id": 2 }\n',
  '[{"id":1,"result":"0x9"},{"id":2,"result":LOGS}]',
  '[{"id":2,"result":LOGS},{"id":1,"result":"0x9"}]',
];
const oddEnvelopes = [
  '{"id":3,"result":LOGS}',
  '{"id":2,"result":LOGS,"result":[]}',
  '{"id":2,"result":LOGS,"error":{"code":-32005,"message":"query returned more than 5 results"}}',
  '{"id":2,"other":{"result":LOGS},"result":[]}',
  '{"id":2,"a\\"result":LOGS,"result":[null]}',
  '{"id":2,"result":{"result":null}}LOGS',
  '[{"id":2,"result":LOGS},{"id":2,"result":LOGS}]',
  '[{"id":1,"result":LOGS},{"id":2,"result":LOGS}]',
  '\ufeff{"id":2,"result":LOGS}',
  'Bad gateway: {"id":2,"result":LOGS}',
];

function replies(log: fc.Arbitrary<string[][]>, envelopes: string[]) {
  const space = fc.constantFrom("", "", " ", "\r\n\t");
  return fc
    .tuple(fc.array(log, { maxLength: 4 }), fc.constantFrom(...envelopes), space)
    .map(([logs, envelope, space]) => {
      const list = logs.map((members) => `{${members.map((member) => member.join(":"))}}`);
      const text = `[${list}]`.replace(/[:,[{]|[\]}]/g, `${space}$&${space}`);
      return { count: logs.length, text: envelope.replaceAll("LOGS", text) };
    });
}

const chunkSizes = fc.oneof(fc.integer({ min: 1, max: 1500 }), fc.constant(65_536));
const runs = (numRuns: number) => ({ seed: 6, numRuns });

test("every usual log is encoded as it arrives, to the same bytes", async () => {
  const property = fc.asyncProperty(
    replies(usualLog, envelopes),
    chunkSizes,
    async (reply, size) => {
      expect(compare(reply.text, size)).toBe(reply.count);
    },
  );
  await fc.assert(property, runs(300));
});

test("odd logs and envelopes give the same rows or the same refusal", async () => {
  const odd = replies(fc.oneof(usualLog, oddLog), [...envelopes, ...envelopes, ...oddEnvelopes]);
  const property = fc.asyncProperty(odd, chunkSizes, async (reply, size) => {
    compare(reply.text, size, 3);
  });
  await fc.assert(property, runs(2000));
});

test("a reply that is cut or damaged at any byte gives the same rows or refusal", async () => {
  const samples = await fc.sample(replies(usualLog, envelopes), runs(40));
  const bytes = Buffer.from(samples.find(({ count }) => count === 2)?.text ?? "");
  expect(compare(bytes, 700)).toBe(2);
  for (let at = 0; at < bytes.length; at++) {
    compare(bytes.subarray(0, at), 700);
    compare(Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1)]), 700);
    for (const byte of Buffer.from('",g\\\0\xb1', "latin1")) {
      compare(Buffer.from(bytes).fill(byte, at, at + 1), 700);
    }
  }
});

test("a repeated key cannot hide broken JSON in its first value", async () => {
  const [log] = await fc.sample(fc.record(required), runs(1));
  const broken = `"address":"0x${'"'.padEnd(40, "0")}"`;
  expect(compare(`{"id":2,"result":[{${broken},${JSON.stringify(log).slice(1)}]}`, 700)).toBe(0);
});

test("logs larger than a chunk, or than the reader's window, are kept", async () => {
  const [log] = await fc.sample(fc.record(required), runs(1));
  const result = [10, 100_000, 10, 700_000, 10].map((bytes) => ({
    ...log,
    data: `0x${"5a".repeat(bytes)}`,
  }));
  expect(compare(JSON.stringify({ id: 2, result }), 65_536)).toBe(3);
});

test.skipIf(lacksCorpus())("recorded logs give the same rows", () => {
  let encoded = 0;
  for (const { name } of corpusCases("eth_getBlockReceipts")) {
    const receipts = recorded(name, "eth_getBlockReceipts").flat();
    const result = receipts.flatMap((receipt: Json) => receipt.logs);
    encoded += compare(JSON.stringify({ id: 2, result }), 16_384);
  }
  expect(encoded).toBeGreaterThan(1000);
});
