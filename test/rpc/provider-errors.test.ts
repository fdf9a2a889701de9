import fs from "node:fs";
import { describe, expect, vi } from "vitest";
import { classify } from "../../runner/rpc/replies/classify.ts";
import { lacksShared, sharedPath } from "../support/requirements.ts";
import { hex, respond, spanOf } from "./fake-node.ts";
import { header, headers, readAll, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();
const missing = lacksShared("provider-errors.json");
const recorded = missing
  ? []
  : JSON.parse(fs.readFileSync(sharedPath("provider-errors.json"), "utf8"));

/** Has the node give the recorded reply to every request for which `refuses(calls)` holds. */
const replay = (reply, refuses) => (calls, response) => {
  if (!refuses(calls)) return false;
  const { body, http_status, note = "" } = reply;
  const errors = calls.map(({ id }) => ({ jsonrpc: "2.0", id, error: body }));
  let answer = calls.length === 1 ? errors[0] : errors;
  if (typeof body === "string") answer = body;
  else if (/One object/.test(note)) answer = { ...errors[0], id: null };
  else if (/one-element array/.test(note)) answer = errors.slice(0, 1);
  else if (/same id/.test(note)) answer = errors.map(() => errors[0]);
  else if (/result: null/.test(note)) answer = { ...answer, result: null };
  return respond(response, http_status ?? 200, answer);
};

const isWork = ([{ method, params }]) => params.length > 0 && method !== "eth_blockNumber";
const work = (node) => node.requests.filter(isWork);
const times = (count) => (calls) => isWork(calls) && count-- > 0;
const widerThan =
  (cap) =>
  ([call]) =>
    call.method === "eth_getLogs" && spanOf(call) > cap;

function callFor({ method, body }) {
  const block = /finalized/.test(body.message) ? "finalized" : hex(100);
  const plain = !method || method === "batch" || method === "eth_blockNumber";
  return { method: plain ? "eth_getBlockByNumber" : method, params: [block, false], block: 100n };
}

/** The kind of failure that the reply's method ends in, or "ok". */
async function perform(client, reply) {
  if (reply.method !== "eth_getLogs") {
    return (await client.call([callFor(reply)], { signal }))[0].failure?.kind ?? "ok";
  }
  return readAll(client, 100, 100).then(
    () => "ok",
    (error) => error.failure.kind,
  );
}

const treatments = {
  async range_too_large(reply, rig) {
    const cap = reply.suggested_max_range ?? 1000;
    const node = await rig.add({
      busyBlocks: [7],
      logsIn: () => 1,
      onRequest: replay(reply, widerThan(cap)),
    });
    expect((await readAll(await rig.open(), 1, 20 * cap)).logs).toHaveLength(1);
    expect(await rig.status()).toMatchObject([{ max_log_range: cap, unsupported_methods: [] }]);
    if (reply.suggested_max_range) expect(node.spans()).toHaveLength(21);
  },
  async too_many_results(reply, rig) {
    const dense = ([{ method, params }]) =>
      method === "eth_getLogs" &&
      Number(params[0].fromBlock) <= 70 &&
      Number(params[0].toBlock) >= 70;
    await rig.add({ busyBlocks: [], onRequest: replay(reply, dense) });
    const { pages } = await readAll(await rig.open(), 1, 8085);
    expect(pages.filter(({ failure }) => failure)).toMatchObject([
      { range: { from: 70n, to: 70n } },
    ]);
    expect(pages.length).toBeLessThan(40);
    expect(await rig.status()).toMatchObject([{ max_log_range: null, health: "healthy" }]);
  },
  async response_too_large(reply, rig) {
    const huge = (calls) => calls.some(({ params }) => params[0] === hex(3));
    await rig.add({ onRequest: replay(reply, huge) });
    const outcomes = await (await rig.open()).call(headers(1, 4), { signal });
    expect(outcomes.map(({ failure }) => failure?.kind)).toEqual([
      undefined,
      undefined,
      "response_too_large",
      undefined,
    ]);
  },
  async batch_too_large(reply, rig) {
    const cap = Number(/\d+/.exec(reply.body.message)?.[0] ?? 100);
    const node = await rig.add(
      { onRequest: replay(reply, (calls) => calls.length > cap) },
      { max_batch_size: 200 },
    );
    const outcomes = await (await rig.open()).call(headers(1, 200), { signal });
    expect(outcomes.filter(({ ok }) => ok)).toHaveLength(200);
    expect(work(node).filter((calls) => calls.length > cap)).toHaveLength(1);
  },
  async rate_limited(reply, rig) {
    const limited = await rig.add({ busyBlocks: [], onRequest: replay(reply, times(1)) });
    const spent = /monthly|daily/i.test(reply.body.message);
    const other = spent ? await rig.add({ busyBlocks: [] }, { priority: -1 }) : limited;
    await readAll(await rig.open(), 1, 5000);
    expect([...new Set([limited, other])].flatMap((node) => node.spans())).toEqual([5000, 5000]);

    expect((await rig.status())[0].max_log_range).toBeNull();
    expect(rig.lines[0]).toContain("endpoint is rate limited");
  },
  async method_unsupported(reply, rig) {
    const call = { method: reply.method ?? "eth_getBlockReceipts", params: [hex(100)] };
    const node = await rig.add({
      onRequest: replay(reply, ([{ method }]) => method === call.method),
    });
    const client = await rig.open();
    await client.call([call], { signal });
    expect(await client.call([call, header(1)], { signal })).toMatchObject([
      { failure: { kind: "method_unsupported" } },
      { ok: true },
    ]);
    expect(node.calls(call.method)).toHaveLength(1);
    expect(client.supports(call.method)).toBe(false);
    expect(await rig.status()).toMatchObject([
      { unsupported_methods: [call.method], health: "healthy" },
    ]);
  },
  async pruned_history(reply, rig) {
    const pruned = await rig.add({ onRequest: replay(reply, isWork) });
    const client = await rig.open();
    expect(await perform(client, reply)).toBe("pruned_history");
    await rig.add({}, { archive: true });
    expect((await rig.status())[0].health).toBe("healthy");
    pruned.requests.length = 0;
    expect(await perform(client, reply)).toBe("ok");
    expect(work(pruned)).toEqual([]);
  },
  async not_yet_available(reply, rig) {
    const node = await rig.add({ onRequest: replay(reply, times(1)) });
    expect(await perform(await rig.open(), reply)).toBe("ok");
    expect(work(node)[1]).toEqual(work(node)[0]);
    expect(await rig.status()).toMatchObject([{ health: "healthy", last_error: null }]);
  },
  async auth(reply, rig) {
    await rig.add({ onRequest: replay(reply, () => true) });
    expect(await perform(await rig.open(), reply)).toBe("auth");
    // A runner that starts, as in the tests beside this one, briefly voids the verdict.
    await vi.waitFor(async () => expect(await rig.problem()).toMatch(/Correct the key/), 30_000);
  },
  async transient(reply, rig) {
    const node = await rig.add({ onRequest: replay(reply, times(1)) });
    expect(await perform(await rig.open(), reply)).toBe("ok");
    expect(work(node)).toHaveLength(2);
    expect(await rig.status()).toMatchObject([
      { health: "healthy", last_error: expect.any(String) },
    ]);
  },
  async bad_request(reply, rig) {
    const node = await rig.add({ onRequest: replay(reply, isWork) });
    const kind = /null round/.test(reply.body.message) ? "skipped_height" : "bad_request";
    expect(await perform(await rig.open(), reply)).toBe(kind);
    expect(work(node)).toHaveLength(1);
    expect(await rig.status()).toMatchObject([{ health: "healthy" }]);
  },
};

describe.skipIf(missing)("recorded replies", () => {
  test.concurrent.for(recorded)("$class from $provider (%#)", async (reply, { rig }) => {
    const { kind } = classify(reply.body, reply.http_status ?? 200, callFor(reply));
    expect(kind === "skipped_height" ? "bad_request" : kind).toBe(reply.class);
    await treatments[reply.class](reply, rig);
  });
});

test.for([
  ["block range is too wide", "range_too_large"],
  ["Block range too large: maximum allowed is 2_000 blocks", "range_too_large", 2000],
  ["maximum [from, to] blocks distance: 10000", "range_too_large", 10_000],
  ["block range greater than 1000 max", "range_too_large", 1000],
  ["requested 9000 blocks, but your plan permits only 250", "range_too_large", 250],
  ["the gap between fromBlock and toBlock must not exceed 3000", "range_too_large", 3000],
  ["eth_getLogs supports a 2k-block window at most", "range_too_large", 2000],
  ["logs are limited to a 10000 block range", "range_too_large", 10_000],
  ["log query is limited to 1,024 blocks per request", "range_too_large", 1024],
  [
    "Exceeded maximum block range 1000. Upgrade your plan for a larger quota",
    "range_too_large",
    1000,
  ],
  ["query block range exceeds server limit, narrow your filter: 1000", "range_too_large", 1000],
  ["result set too large", "too_many_results"],
  ["your query matched over 5,000 events; narrow the block range", "too_many_results", 5000],
  ["logs count exceeds the limit 50000", "too_many_results", 50_000],
  ["query returns too many logs, narrow your filter: 20000", "too_many_results"],
  ["response size should not be greater than 10000000 bytes", "response_too_large", 1e7],
  ["backend response exceeds 25 MB", "response_too_large", 25e6],
  ["at most 500 addresses in a filter", "filter_too_large", 500],
  ["too many requests in batch: the maximum is 20", "batch_too_large", 20],
  ["Number of requests exceeds max batch size", "batch_too_large"],
  ["batching is disabled", "batch_too_large"],
  ["Too Many Requests", "rate_limited"],
  ["method eth_getLogs in batch triggered rate limit", "rate_limited"],
  ["You have sent 400 calls within a minute, please slow down", "rate_limited"],
  ["request limit reached for this key", "rate_limited"],
  ["Your account is out of credits", "rate_limited"],
  ["Unsupported method: trace_block", "method_unsupported"],
  ["the debug namespace is disabled on this node", "method_unsupported"],
  ["this method is not yet implemented", "method_unsupported"],
  ["method temporarily unavailable", "transient"],
  ["state at block #1200 is pruned", "pruned_history"],
  ["height 5 is not available, lowest height is 9000", "pruned_history", 9000],
  ["header not found", "not_yet_available"],
  ["requested to block 120 after last accepted block 100", "not_yet_available"],
  ["toBlock 500 exceeds the latest block 499", "not_yet_available"],
  ["block 500 is greater than the latest block 499", "not_yet_available"],
  ["API key is not valid", "auth"],
  ["context deadline exceeded", "transient"],
  ["Query timeout exceeded. Consider reducing your block range", "transient"],
  ["filter not found", "bad_request"],
])("%j is %s", ([message, kind, limit]) => {
  const refusal = classify({ code: -32000, message }, 200, { method: "eth_getLogs", params: [] });
  expect({ kind: refusal.kind, limit: refusal.limit }).toEqual({ kind, limit });
});

test("an unexplained 'limit exceeded' is waited out first, and then met by splitting", async ({
  rig,
}) => {
  const reply = { body: { code: -32005, message: "limit exceeded" } };
  const node = await rig.add({ busyBlocks: [], onRequest: replay(reply, widerThan(1000)) });
  await readAll(await rig.open(), 1, 2000);
  expect(node.spans()).toEqual([2000, 2000, 2000, 1000, 1000]);
});
