import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { expect } from "vitest";
import { hex, refusal, respond } from "./fake-node.ts";
import { header, headers, numbers, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const batchSizes = (node) =>
  node.requests.filter(([call]) => call.params.length > 0).map((calls) => calls.length);
const receipts = (n) => ({ method: "eth_getBlockReceipts", params: [hex(n)], block: BigInt(n) });

test.for(["url", "socketUrl"])(
  "calls are batched, and matched by id, over %s",
  async (url, { rig }) => {
    const node = await rig.add({ gzip: true }, { url: (node) => node[url] });
    const client = await rig.open();
    expect(numbers(await client.call(headers(1, 120), { signal }))).toEqual(upTo(120));
    expect(batchSizes(node).sort()).toEqual([20, 50, 50]);
    expect(node.calls("eth_chainId")).toHaveLength(1);
    expect(node.calls("eth_blockNumber")).toHaveLength(1);
  },
);

test("calls that a reply leaves out, or answers twice, are asked again", async ({ rig }) => {
  const node = await rig.add();
  node.onRequest = async (calls, response) => {
    if (calls.length < 5) return false;
    const answers = await Promise.all(calls.slice(0, 4).map((call) => node.answer(call)));
    return respond(response, 200, [...answers, { ...answers[1], id: answers[0].id }]);
  };
  const client = await rig.open();
  expect(numbers(await client.call(headers(1, 30), { signal }))).toEqual(upTo(30));
});

test.for([
  ["HTTP 413", (response) => respond(response, 413, "")],
  ["a dropped connection", (response) => response.destroy()],
  ["an unknown error", (response) => respond(response, 200, { id: null, error: refusal("no") })],
  ["an empty array", (response) => respond(response, 200, [])],
])("a large batch met by %s is split, and the cap is found", async ([, refuse], { rig }) => {
  const node = await rig.add({
    onRequest: (calls, response) => calls.length > 8 && refuse(response),
  });
  const client = await rig.open();
  for (let round = 0; round < 12; round++) {
    node.requests.length = 0;
    expect(numbers(await client.call(headers(1, 48), { signal }))).toEqual(upTo(48));
  }
  expect(batchSizes(node).length).toBeLessThanOrEqual(9);
});

test("heavy calls go in small batches, which grow when replies prove light", async ({ rig }) => {
  const node = await rig.add({
    onCall: ({ method }) => (/Receipts/.test(method) ? "x".repeat(1e6) : undefined),
  });
  const client = await rig.open();
  await client.call(upTo(6).map(receipts), { signal });
  node.requests.length = 0;
  await client.call(upTo(8).map(receipts), { signal });
  expect(batchSizes(node)).toEqual([4, 4]);

  node.onCall = undefined;
  for (let round = 0; round < 3; round++) {
    node.requests.length = 0;
    await client.call(upTo(50).map(receipts), { signal });
  }
  expect(batchSizes(node)).toEqual([50]);
});

test("a null is asked again, elsewhere too, unless it is an answer", async ({ rig }) => {
  const empty = ({ params }) => (params.length > 0 ? null : undefined);
  const first = await rig.add({ onCall: empty }, { name: "first", priority: 1 });
  const second = await rig.add({}, { name: "second" });
  const client = await rig.open();
  expect(
    await client.call([header(5), { ...header(6), nullable: true }], { signal }),
  ).toMatchObject([
    { result: { number: "0x5" }, endpoint: "second" },
    { result: null, endpoint: "first" },
  ]);

  second.onCall = empty;
  const [outcome] = await client.call([header(7)], { signal });
  expect(outcome.failure.kind).toBe("not_yet_available");
  expect(first.calls("eth_chainId")).toHaveLength(1);
});

test("a revert returns at once with its data, whatever its reason says", async ({ rig }) => {
  const node = await rig.add({
    onCall({ method }) {
      if (method !== "eth_call") return undefined;
      throw { code: 3, message: "execution reverted: rate limit exceeded", data: "0x08c379a0" };
    },
  });
  const client = await rig.open();
  const outcomes = await client.call([{ method: "eth_call", params: [{}] }, header(1)], { signal });
  expect(outcomes).toMatchObject([
    { failure: { kind: "reverted", data: "0x08c379a0" } },
    { ok: true },
  ]);
  expect(node.calls("eth_call")).toHaveLength(1);
  expect(await rig.status()).toMatchObject([{ health: "healthy", last_error: null }]);
});

test("one call that breaks its whole batch fails alone", async ({ rig }) => {
  const poisoned = (calls) => calls.some(({ params }) => params[0] === hex(13));
  await rig.add({
    onRequest: (calls, response) => poisoned(calls) && respond(response, 500, "panic"),
  });
  const client = await rig.open();
  const outcomes = await client.call(headers(1, 20), { signal });
  expect(outcomes.flatMap(({ ok }, index) => (ok ? [] : index + 1))).toEqual([13]);
});

test("a reply that is cut short is not believed", async ({ rig }) => {
  let cuts = 0;
  await rig.add({
    onRequest([call], response) {
      if (call.params.length === 0 || ++cuts > 2) return false;
      const start = '{"id":1,"result":{"error":"method not found';
      if (cuts === 1) return respond(response, 200, start);
      response.writeHead(200, { "content-length": 999 }).write(start, () => response.destroy());
      return true;
    },
  });
  const client = await rig.open();
  expect(numbers(await client.call([header(3)], { signal }))).toEqual([3]);
});

test("an urgent call passes history that fills the endpoint, and aborting rejects", async ({
  rig,
}) => {
  const onRequest = ([{ params }]) => params.length > 0 && params[0] !== hex(999);
  const node = await rig.add({ onRequest }, { max_concurrency: 3, max_batch_size: 1 });
  const client = await rig.open();
  const controller = new AbortController();
  const history = client.call(headers(1, 40), { signal: controller.signal });
  await expect.poll(() => batchSizes(node)).toHaveLength(2);

  expect(numbers(await client.call([header(999)], { signal, urgent: true }))).toEqual([999]);
  expect(batchSizes(node)).toHaveLength(3);
  controller.abort(new Error("stopping"));
  await expect(history).rejects.toThrow();
});

test("a reply that unzips past the size cap is refused", async ({ rig }) => {
  const member = gzipSync(Buffer.alloc(2 ** 20, " "));
  await rig.add({
    onRequest: ([{ params }], response) =>
      params.length > 0 &&
      response
        .writeHead(200, { "content-encoding": "gzip" })
        .end(Buffer.concat(Array(257).fill(member))),
  });
  const [outcome] = await (await rig.open()).call([header(1)], { signal });
  expect(outcome.failure.kind).toBe("response_too_large");
});
