// The readers' reference is JSON.parse, followed by the staging of what it gives.

import { expect, test } from "vitest";
import { parseJson } from "../../runner/rpc/transport/transport.ts";
import { Encoded } from "../../runner/stage/encoded.ts";
import { createBodyReader, createReceiptsReader } from "../../runner/stage/lifts.ts";
import { stageReceipts } from "../../runner/stage/receipts.ts";
import { createStaging } from "../../runner/stage/staging.ts";
import { stageTransactions } from "../../runner/stage/transactions.ts";
import { corpusCases, lacksCorpus, recorded } from "../support/corpus.ts";
import type { Json } from "../support/rpc-server.ts";
import { ScriptedChain, transfer, transferLog } from "../support/scripted-chain.ts";

const kinds = {
  receipts: {
    createReader: createReceiptsReader,
    items: (result) => result,
    stage: stageReceipts,
    encoded: (receipt) => receipt.logs,
  },
  bodies: {
    createReader: createBodyReader,
    items: (result) => result.transactions,
    stage: (staging, place, items) => stageTransactions(staging.transactions, place, items),
    encoded: (transaction) => transaction.input,
  },
};

function staged(kind: Json, json: Json) {
  try {
    const items = kind.items(json.result);
    const place = { chainId: 1n, number: Number(items[0]?.blockNumber), hash: "0x", timestamp: 7 };
    const staging = createStaging();
    const named = kind.stage(staging, place, items);
    return [named, ...Object.values(staging).map((out) => out.hexBetween(0, out.size))];
  } catch (error) {
    return String(error);
  }
}

/** Returns how many values the reader encoded. */
function compare(kind: Json, text: string | Buffer): number {
  const bytes = Buffer.from(text);
  const reader = kind.createReader();
  for (let at = 0; at < bytes.length; at += 1000) {
    reader.write(Buffer.from(bytes.subarray(at, at + 1000)));
  }
  const { body, json } = reader.end();
  expect(staged(kind, json ?? parseJson(body))).toEqual(staged(kind, parseJson(String(bytes))));
  const values = json ? kind.items(json.result).flatMap(kind.encoded) : [];
  return values.filter((value) => value instanceof Encoded).length;
}

function sampleBlock() {
  const chain = new ScriptedChain();
  const logs = [transferLog(1), transferLog(2)];
  const first = { ...transfer(1), input: `0x${"aB".repeat(130)}` as const, logs };
  return chain.at(chain.mine(first, { to: first.to }));
}

const reply = (result: unknown) => JSON.stringify({ id: 1, result });

test.skipIf(lacksCorpus())("recorded receipts and bodies give the same rows", () => {
  const encoded = { receipts: 0, bodies: 0 };
  for (const { name } of corpusCases("eth_getBlockReceipts")) {
    for (const receipts of recorded(name, "eth_getBlockReceipts")) {
      encoded.receipts += compare(kinds.receipts, reply(receipts));
    }
    for (const block of recorded(name, "eth_getBlockByNumber")) {
      if (block?.transactions[0]?.hash) encoded.bodies += compare(kinds.bodies, reply(block));
    }
  }
  expect(encoded.receipts).toBeGreaterThan(1000);
  expect(encoded.bodies).toBeGreaterThan(100);
});

test.for([
  ["receipts", () => sampleBlock().receipts, 2],
  ["bodies", () => ({ transactions: sampleBlock().block.transactions }), 1],
] as const)(
  "%s that are damaged at any byte give the same rows or refusal",
  ([name, make, count]) => {
    const bytes = Buffer.from(reply(make()));
    expect(compare(kinds[name], bytes)).toBe(count);
    for (let at = 0; at < bytes.length; at++) {
      compare(kinds[name], Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1)]));
      for (const byte of Buffer.from('"g\\\xb1', "latin1")) {
        compare(kinds[name], Buffer.from(bytes).fill(byte, at, at + 1));
      }
    }
  },
);

test("a chain's own field with the same name inside is kept as it came", () => {
  const { block, receipts } = sampleBlock();
  const [[transaction], [receipt]] = [block.transactions, receipts];
  const calls = [{ input: transaction.input }];
  expect(compare(kinds.bodies, reply({ transactions: [{ ...transaction, calls }] }))).toBe(0);
  expect(compare(kinds.receipts, reply([{ ...receipt, l1: { logs: receipt.logs } }]))).toBe(0);
});

test("an unusual log and those after it are parsed, and keep their order", () => {
  const [receipt] = sampleBlock().receipts;
  const [first, second] = receipt.logs;
  const logs = [first, { ...second, logIndex: 1 }, { ...second, logIndex: "0x2" }];
  expect(compare(kinds.receipts, reply([{ ...receipt, logs }]))).toBe(1);
});

test("long lists in one batch keep their items, whatever looks like a boundary", () => {
  const item = (index: number) => ({
    first: index,
    nested: index % 997 === 996 ? [{ first: 1 }, { first: 2 }] : [],
    text: index % 1500 ? "é".repeat(40) : '},{"first":',
  });
  const lists = [3000, 0, 1, 2500].map((length) => Array.from({ length }, (_, at) => item(at)));
  for (const [createReader, wrap] of [
    [createReceiptsReader, (list) => list],
    [createBodyReader, (list) => ({ transactions: list, withdrawals: [item(1), item(2)] })],
  ] as const) {
    const batch = lists.map((list, id) => ({ id, result: wrap(list) }));
    const reader = createReader();
    reader.write(Buffer.from(JSON.stringify(batch)));
    const { body, json } = reader.end();
    expect(json).toEqual(batch);
    expect(body.length).toBeLessThan(JSON.stringify(batch).length / 2);
  }
});
