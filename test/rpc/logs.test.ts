import { expect } from "vitest";
import { hex, refusal, respond, spanOf } from "./fake-node.ts";
import { readAll, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();
const allLogs = (node, from, to, filter = {}) =>
  node.logs({ fromBlock: from, toBlock: to, ...filter });
const onLogs = (handle) => (call) => (call.method === "eth_getLogs" ? handle(call) : undefined);
const cappedAt = (cap, error) =>
  onLogs((call) => {
    if (spanOf(call) > cap) throw error;
  });
const rare = { head: 21_000_000, busyBlocks: [12_345_678], logsIn: () => 1 };

test("a rare event in 20 million blocks takes one call where there is no cap", async ({ rig }) => {
  const node = await rig.add(rare);
  const { logs } = await readAll(await rig.open(), 1, 20_000_000);
  expect(logs).toEqual([{ blockNumber: hex(12_345_678), logIndex: "0x0" }]);
  expect(node.spans()).toEqual([20_000_000]);
});

test("a stated block cap is hit once, stored, and known to the next runner", async ({ rig }) => {
  const onCall = cappedAt(500_000, refusal("the span may be at most 500,000 blocks"));
  const node = await rig.add({ ...rare, onCall });
  expect((await readAll(await rig.open(), 1, 20_000_000)).logs).toHaveLength(1);
  expect(node.spans()).toHaveLength(41);
  expect(await rig.status()).toMatchObject([{ max_log_range: 500_000, health: "healthy" }]);
  const [{ cap }] = await rig.sql`select evm_private.log_range_limit(${rig.chainId})::int as cap`;
  expect(cap).toBe(500_000);

  node.requests.length = 0;
  await readAll(await rig.open(), 1, 1_000_000);
  expect(node.spans()).toEqual([500_000, 500_000]);
});

test.for([
  ["a cap without a number", refusal("Block range limit exceeded.")],
  ["an error that says nothing", refusal("computer says no")],
  ["a bare invalid params", refusal("invalid params", -32602)],
])("%s is found by splitting, at little cost", async ([, error], { rig }) => {
  const node = await rig.add({ ...rare, onCall: cappedAt(70_000, error) });
  expect((await readAll(await rig.open(), 1, 20_000_000)).logs).toHaveLength(1);
  expect(node.spans().length).toBeLessThan(1.25 * (20_000_000 / 70_000));
  const [{ max_log_range }] = await rig.status();
  expect(max_log_range).toBeGreaterThan(65_000);
  expect(max_log_range).toBeLessThanOrEqual(70_000);
});

test("a range that hangs is split, and ranges grow again afterwards", async ({ rig }) => {
  const onRequest = ([call]) => call.method === "eth_getLogs" && spanOf(call) > 1000;
  const node = await rig.add({ busyBlocks: [], onRequest }, { request_timeout: "500 ms" });
  const client = await rig.open();
  await readAll(client, 1, 2000);
  expect(node.spans().slice(0, 2)).toEqual([2000, 1000]);

  node.onRequest = undefined;
  await readAll(client, 1, 900_000);
  expect(node.spans().length).toBeLessThan(60);
});

test.for([
  ["stated", "query returned more than 1000 results", 1.45],
  ["not stated", "too many logs", 1.8],
])("a result cap that is %s is rarely hit twice", async ([, message, factor], { rig }) => {
  let refused = 0;
  const node = await rig.add({
    logsIn: (block) => (block > 20_000 ? 0 : 1 + ((block * 7919) % 5)),
  });
  node.onCall = onLogs(({ params }) => {
    const logs = node.logs(params[0]);
    if (logs.length <= 1000) return logs;
    refused++;
    throw refusal(message);
  });
  const client = await rig.open();
  const { logs } = await readAll(client, 1, 20_000);
  expect(JSON.stringify(logs) === JSON.stringify(allLogs(node, 1, 20_000))).toBe(true);
  expect(node.spans().length).toBeLessThan(factor * (logs.length / 1000));
  expect(refused).toBeLessThan(20);

  node.requests.length = 0;
  await readAll(client, 20_001, 900_000);
  expect(node.spans().length).toBeLessThan(30);
});

test("one block over the result cap is left to receipts", async ({ rig }) => {
  const node = await rig.add({ logsIn: (block) => (block === 37 ? 51 : 1) });
  node.onCall = onLogs(({ params }) => {
    if (node.logs(params[0]).length > 50) throw refusal("query returned more than 50 results");
  });
  const { pages } = await readAll(await rig.open(), 1, 80);
  const tooLarge = pages.filter((page) => page.failure);
  expect(tooLarge.map((page) => page.range)).toEqual([{ from: 37n, to: 37n }]);
  expect(pages.flatMap((page) => page.logs)).toHaveLength(79);
});

test.for([100, 256, 1000, 777])(
  "a reply silently cut to %i logs is caught",
  async (cap, { rig }) => {
    const node = await rig.add({ logsIn: (block) => block % 7 });
    node.onCall = onLogs(({ params }) => node.logs(params[0]).slice(0, cap));
    expect((await readAll(await rig.open(), 1, 1500)).logs).toEqual(allLogs(node, 1, 1500));
    expect(await rig.status()).toMatchObject([{ truncates_logs_at: cap }]);
  },
);

test("a cut within one block is left to receipts", async ({ rig }) => {
  const node = await rig.add({ logsIn: (block) => ({ 5: 150, 9: 2 })[block] ?? 0 });
  node.onCall = onLogs(({ params }) => node.logs(params[0]).slice(0, 100));
  const { pages, logs } = await readAll(await rig.open(), 1, 20);
  expect(pages.find((page) => page.failure).range).toEqual({ from: 5n, to: 5n });
  expect(logs).toEqual(allLogs(node, 6, 20));
});

test("a round reply that is whole costs two more calls and teaches no cap", async ({ rig }) => {
  const node = await rig.add({ logsIn: () => 1 });
  expect((await readAll(await rig.open(), 1, 1000)).logs).toHaveLength(1000);
  expect(node.spans()).toEqual([1000, 500, 500]);
  expect(await rig.status()).toMatchObject([{ truncates_logs_at: null }]);
});

test.for([
  ["a log outside the range", [{ blockNumber: "0x999" }]],
  ["a log without a block", [{}]],
  ["no list", { logs: [] }],
  ["null", null],
])("%s is never believed", async ([, answer], { rig }) => {
  await rig.add({ onCall: onLogs(() => answer) }, { name: "liar", priority: 1 });
  const honest = await rig.add({ logsIn: () => 1 }, { name: "honest" });
  expect((await readAll(await rig.open(), 1, 9)).logs).toEqual(allLogs(honest, 1, 9));
});

test("a range is not asked of an endpoint whose head is below it", async ({ rig }) => {
  const behind = await rig.add({ head: 90, logsIn: () => 1 }, { priority: 1 });
  const ahead = await rig.add({ head: 99, logsIn: () => 1 });
  const client = await rig.open();
  expect((await readAll(client, 81, 99)).logs).toHaveLength(19);
  await expect(readAll(client, 95, 120)).rejects.toMatchObject({
    failure: { kind: "not_yet_available" },
  });
  expect(behind.spans()).toEqual([]);
  expect(ahead.spans()).toEqual([19]);
});

test("a lagging node behind the same URL is caught near the head", async ({ rig }) => {
  const node = await rig.add({ head: 99, logsIn: () => 1 });
  let lagged = false;
  node.onRequest = (calls) => {
    const lags = !lagged && calls.some((call) => call.method === "eth_getLogs");
    lagged ||= lags;
    node.head = lags ? 95 : 99;
  };
  expect((await readAll(await rig.open(), 91, 99)).logs).toHaveLength(9);
});

test.for([
  ["says so", refusal("batch requests are not supported", -32600)],
  ["does not say why", refusal("parse error", -32700)],
])(
  "logs near the head come from a node that takes no batches and %s",
  async ([, error], { rig }) => {
    const onRequest = (calls, response) =>
      calls.length > 1 && respond(response, 200, { id: null, error });
    await rig.add({ head: 99, logsIn: () => 1, onRequest });
    expect((await readAll(await rig.open(), 99, 99)).logs).toHaveLength(1);
  },
);

test.for(["exceed max addresses or topics per search position", "nope"])(
  "an address list refused with %j is split",
  async (message, { rig }) => {
    const address = Array.from({ length: 2500 }, (_, index) => hex(index));
    const node = await rig.add({
      logsIn: () => 3,
      emitterOf: (block, index) => hex((block * 997 + index * 1201) % 3000),
      onCall: onLogs(({ params }) => {
        if (params[0].address.length > 1000) throw refusal(message);
      }),
    });
    const { logs } = await readAll(await rig.open(), 1, 30, { address });
    expect(logs).toEqual(allLogs(node, 1, 30, { address }));
    expect(node.spans().length).toBeLessThanOrEqual(5);
  },
);

test("pages are read ahead, and no further once the caller stops", async ({ rig }) => {
  let [inFlight, most] = [0, 0];
  const onCall = onLogs(async () => {
    most = Math.max(most, ++inFlight);
    await new Promise((resolve) => setTimeout(resolve, 20));
    inFlight--;
  });
  const node = await rig.add({ onCall }, { max_log_range: 10 });
  const client = await rig.open();
  for await (const page of client.logs({}, { from: 1n, to: 100_000n }, { signal })) {
    if (page.range.to === 100n) break;
  }
  expect(most).toBeGreaterThan(3);
  expect(node.spans().length).toBeLessThanOrEqual(27);
});

test("a block that always fails is narrowed down, and leaves no limit behind", async ({ rig }) => {
  const address = Array.from({ length: 900 }, (_, index) => hex(index));
  const onCall = onLogs(({ params: [{ fromBlock }] }) => {
    if (fromBlock === hex(1)) throw refusal("corrupt index", -32602);
  });
  const node = await rig.add({ busyBlocks: [], onCall });
  const client = await rig.open();
  await expect(readAll(client, 1, 64, { address })).rejects.toThrow("corrupt index");
  expect(node.spans().at(-1)).toBe(1);

  node.requests.length = 0;
  await readAll(client, 2, 5001, { address });
  expect(node.spans()).toEqual([5000]);
});

test("a caller that has enough still gets every page that was asked for", async ({ rig }) => {
  const node = await rig.add({ logsIn: () => 1 }, { max_log_range: 10 });
  const client = await rig.open();
  let reached = 0;
  const options = { signal, hasEnough: () => reached >= 50 };
  for await (const page of client.logs({}, { from: 1n, to: 10_000n }, options)) {
    reached = Number(page.range.to);
  }
  expect(reached).toBeGreaterThan(50);
  expect(reached).toBeLessThan(500);
  expect(node.spans()).toHaveLength(reached / 10);
});

test("a caller that has enough is spared the rest of a page that proves dense", async ({ rig }) => {
  const node = await rig.add(
    {
      logsIn: (block) => (block > 1000 ? 7 : 0),
      onCall: onLogs(({ params: [filter] }) => {
        if (node.logs(filter).length > 90) throw refusal("query returned more than 90 results");
      }),
    },
    { max_log_range: 1000 },
  );
  const client = await rig.open();
  let received = 0;
  const options = { signal, hasEnough: () => received > 0 };
  for await (const page of client.logs({}, { from: 1n, to: 100_000n }, options)) {
    received += page.logs.length;
  }
  expect(received).toBeGreaterThan(0);
  expect(received).toBeLessThan(2000);
});
