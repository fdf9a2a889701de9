import { expect, test } from "vitest";
import { toHeader } from "../../runner/fetch/headers.ts";
import { fingerprint } from "../../runner/stage/fingerprint.ts";
import type { Json } from "../support/rpc-server.ts";
import {
  otherToken,
  ScriptedChain,
  token,
  transfer,
  transferTopic,
} from "../support/scripted-chain.ts";
import { blocksStep, fetcherOver, logsStep, on, Refusal, useStaging } from "./support.ts";

const staged = useStaging();
const filter = { address: [token], topics: [[transferTopic]] };
const noLogs = on(/getLogs/, () => []);

/** Block 1 has two transfers of the token, and block 2 has one of another. */
function twoBlocks() {
  const chain = new ScriptedChain();
  chain.mine(transfer(1), transfer(2));
  chain.mine(transfer(3, { token: otherToken }));
  const known_headers = [1, 2].map((number) => toHeader(chain.at(number).block));
  return { chain, known_headers };
}

test.for([
  ["0x6553f100", 1_700_000_000],
  [1_700_000_000, 1_700_000_000],
  ["0x0", null],
  [undefined, null],
  [1_700_000_000_000, null],
])("a blockTimestamp of %s gives the time %s", async ([blockTimestamp, time]) => {
  const tamper = on(/getLogs/, (logs) => logs.map((log: Json) => ({ ...log, blockTimestamp })));
  const fetcher = fetcherOver(twoBlocks().chain, { tamper });
  await fetcher.run([logsStep(1, 2, filter)], 2);
  expect((await staged(fetcher)).logs.map((log) => log.block_time)).toEqual([time, time]);
  expect(fetcher.methods()).toEqual(["eth_getLogs"]);
});

test("removed and repeated logs are dropped, and logs that share an index stay", async () => {
  const tamper = on(/getLogs/, ([first, second]) => [
    first,
    { ...first, address: first.address.toUpperCase() },
    { ...second, logIndex: first.logIndex },
    { ...second, removed: true },
  ]);
  const fetcher = fetcherOver(twoBlocks().chain, { tamper });
  await fetcher.run([logsStep(1, 1)], 1);
  const { logs } = await staged(fetcher);
  expect(logs).toHaveLength(2);
  expect(logs[1].log_fingerprint).not.toBe(logs[0].log_fingerprint);

  const { tx_hash, address, topic0, topic1, topic2, data } = logs[0];
  const sized = (hex: string) => (hex.length / 2 - 1).toString(16).padStart(8, "0") + hex.slice(2);
  const present = ["0x0000000000000000", tx_hash, address, topic0, topic1, topic2].map(sized);
  const bytes = Uint8Array.from(Buffer.from(`${present.join("")}ffffffff${sized(data)}`, "hex"));
  expect(logs[0].log_fingerprint).toBe(fingerprint(new DataView(bytes.buffer), 0, bytes.length));
});

test("one known block is asked by hash, and by range if the node refuses that", async () => {
  const { chain, known_headers } = twoBlocks();
  const tamper = on(/getLogs/, (_, { params }) => {
    if (params[0].blockHash) throw new Refusal("bad_request");
  });
  const fetcher = fetcherOver(chain, { known_headers, tamper });
  await fetcher.run([logsStep(1, 1, filter)], 1);
  expect(fetcher.calls.map(({ params }) => params[0].blockHash)).toEqual([
    chain.hashOf(1),
    undefined,
  ]);
  const { logs } = await staged(fetcher);
  expect(logs.map((log) => log.block_time)).toEqual([chain.timeOf(1), chain.timeOf(1)]);
});

test("only a trusted, non-zero bloom spares the call", async () => {
  const { chain, known_headers } = twoBlocks();
  const zeroed = known_headers.map((header) => ({ ...header, bloom: `0x${"00".repeat(256)}` }));
  const callsWith = async (setup: Json, from = 2) => {
    const fetcher = fetcherOver(chain, setup);
    await fetcher.run([logsStep(from, 2, filter)], 2);
    return fetcher.calls.length;
  };
  expect(await callsWith({ known_headers, trust_bloom: true })).toBe(0);
  expect(await callsWith({ known_headers, trust_bloom: true }, 1)).toBe(1);
  expect(await callsWith({ known_headers, trust_bloom: false })).toBe(1);
  expect(await callsWith({ known_headers: zeroed, trust_bloom: true })).toBe(1);
});

test("an empty answer that the bloom makes doubtful is confirmed with one call", async () => {
  const { chain, known_headers } = twoBlocks();
  const fetcher = fetcherOver(chain, { known_headers, tamper: noLogs });
  await fetcher.run([logsStep(1, 2, filter), logsStep(1, 2, { address: [token] })], 2);
  expect(fetcher.methods()).toEqual(["eth_getLogs", "eth_getLogs", "eth_getBlockReceipts"]);
  const { logs, receipts, parts } = await staged(fetcher);
  expect([logs.length, receipts.length]).toEqual([2, 0]);
  expect(parts.map(({ part }) => part)).toEqual(["listing"]);
});

test.for<[string, Json]>([
  ["there are no block receipts", { without: ["eth_getBlockReceipts"], tamper: noLogs }],
  ["the receipts are empty too", { tamper: on(/getLogs|BlockReceipts/, () => []) }],
])("doubt is settled against the body when %s", async ([, setup]) => {
  const fetcher = fetcherOver(twoBlocks().chain, setup);
  await fetcher.run([logsStep(1, 1, filter), blocksStep(1, 1, "header")], 1);
  const { parts, transactions } = await staged(fetcher);
  expect(parts.map(({ part }) => part)).toEqual(["header", "body", "receipts"]);
  expect(transactions).toHaveLength(2);
});

test("receipts of another fork settle no doubt", async () => {
  const { chain, known_headers } = twoBlocks();
  chain.reorg(0);
  chain.mine(transfer(8), transfer(9));
  const fetcher = fetcherOver(chain, { known_headers, tamper: noLogs });
  await expect(fetcher.run([logsStep(1, 2, filter)], 2)).rejects.toThrow(/receipt.blockHash is/);
  expect((await staged(fetcher)).logs).toEqual([]);
});

test("a block with too many logs for one reply is read from its receipts", async () => {
  const tamper = on(/getLogs/, (logs) => {
    if (logs.length > 1) throw new Refusal("too_many_results");
  });
  const fetcher = fetcherOver(twoBlocks().chain, { tamper, pageBlocks: 1 });
  expect(await fetcher.run([logsStep(1, 2)], 2)).toBe(2);
  const { logs } = await staged(fetcher);
  expect(logs.map((log) => Number(log.data)).sort()).toEqual([1, 2, 3]);
});

test("a run stops early, at a block that every step has reached", async () => {
  const chain = new ScriptedChain();
  for (let block = 1; block <= 40; block++) {
    chain.mine(transfer(block), transfer(block, { token: otherToken }));
  }
  const fetcher = fetcherOver(chain, { pageBlocks: 2, bytesPerReply: 4_000_000 });
  const steps = [logsStep(1, 40, filter), logsStep(3, 40, { address: [otherToken] })];
  const through = await fetcher.run(steps, 40);
  expect(through).toBeGreaterThan(2);
  expect(fetcher.bytes()).toBeLessThanOrEqual(32_000_000);
  const { logs } = await staged(fetcher);
  expect(logs.filter((log) => log.block_number <= through)).toHaveLength(2 * through - 2);
});
