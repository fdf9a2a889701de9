import { expect } from "vitest";
import { hex, refusal, respond } from "./fake-node.ts";
import { header, headers, latest, readAll, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();
const who = async (client, call, options = {}) =>
  (await client.call([call], { signal, ...options }))[0].endpoint;
const trace = (n) => ({ method: "trace_block", params: [hex(n)], block: BigInt(n) });

test("work fails over when the best endpoint goes down, and returns with it", async ({ rig }) => {
  const best = await rig.add({}, { name: "best", priority: 5 });
  await rig.add({}, { name: "spare" });
  const client = await rig.open();
  expect(await who(client, header(1))).toBe("best");

  await best.stop();
  await expect
    .poll(async () => [await who(client, header(2)), (await rig.status())[0].health])
    .toEqual(["spare", "down"]);
  best.requests.length = 0;
  await best.listen();
  await expect.poll(() => rig.nodes.sync().then(() => who(client, header(3)))).toBe("best");
  expect(best.requests[0][0].method).toBe("eth_chainId");
  expect(rig.lines).toEqual([
    expect.stringMatching(/endpoint is down .*endpoint=best .*ECONNREFUSED/),
    expect.stringMatching(/endpoint is healthy again/),
  ]);
});

test("it also returns with one that was rate limited when it went down", async ({ rig }) => {
  let isLimited = true;
  const onRequest = ([{ method }], response) =>
    isLimited && method === "eth_getBlockByNumber" && respond(response, 429, "");
  const best = await rig.add({ onRequest }, { name: "best", priority: 5 });
  await rig.add({}, { name: "spare" });
  const client = await rig.open();
  expect(await who(client, header(1))).toBe("spare");

  await best.stop();
  await expect
    .poll(async () => [await who(client, header(2)), (await rig.status())[0].health])
    .toEqual(["spare", "down"]);
  isLimited = false;
  await best.listen();
  await expect.poll(() => rig.nodes.sync().then(() => who(client, header(3)))).toBe("best");
});

test.concurrent("with every endpoint down, calls fail with the cause, and later resume", async ({
  rig,
}) => {
  const node = await rig.add();
  await node.stop();
  const client = await rig.open();
  const failure = { kind: "transient", message: expect.stringContaining("ECONNREFUSED") };
  const [outcomes] = await Promise.all([
    client.call(headers(1, 500), { signal }),
    expect(readAll(client, 1, 900_000)).rejects.toMatchObject({ failure }),
  ]);
  expect(outcomes).toMatchObject(Array(500).fill({ failure }));
  expect(await rig.problem()).toBeNull();

  await node.listen();
  await readAll(client, 1, 900_000);
  expect(node.spans()).toEqual([900_000]);
});

test.concurrent("the follower leaves an endpoint whose head has stalled", async ({
  rig,
  expect,
}) => {
  await rig.add({ head: 100 }, { name: "stalled", priority: 1 });
  await rig.add({ head: 105 }, { name: "moving" });
  const client = await rig.open();
  expect(await who(client, latest)).toBe("stalled");
  await expect.poll(() => who(client, latest)).toBe("moving");
  expect(await rig.status()).toMatchObject([
    { head_block: 105 },
    { health: "lagging", head_block: 100 },
  ]);
});

test.concurrent("an endpoint that gives its chain id and nothing else shows as failing", async ({
  rig,
}) => {
  const onRequest = ([{ method }], response) =>
    method !== "eth_chainId" && respond(response, 502, "");
  await rig.add({ onRequest });
  const client = await rig.open();
  const [outcome] = await client.call([latest], { signal });
  expect(outcome.failure).toMatchObject({ kind: "transient", message: "HTTP 502: an empty reply" });
  expect(await rig.status()).toMatchObject([{ health: "failing" }]);
});

test("history is spread within a priority, and the follower stays with one endpoint", async ({
  rig,
}) => {
  const [a, b] = [await rig.add({}, { name: "a" }), await rig.add({}, { name: "b" })];
  const spare = await rig.add({}, { priority: -1 });
  const client = await rig.open();
  await client.call(headers(1, 400), { signal });
  expect([a, b, spare].map((node) => node.calls("eth_getBlockByNumber").length)).toEqual([
    200, 200, 0,
  ]);

  expect([await who(client, latest), await who(client, latest)]).toEqual(["a", "a"]);
  expect(await who(client, latest, { distrust: ["a"] })).toBe("b");
  expect(await who(client, latest, { endpoint: "b" })).toBe("b");
  const [pinned] = await client.call([latest], { signal, endpoint: "gone" });
  expect(pinned.failure.kind).toBe("no_endpoint");
});

test("recent state goes to the full node, and deep state to the archive", async ({ rig }) => {
  await rig.add({ head: 1000 }, { name: "archive", archive: true });
  await rig.add({ head: 1000 }, { name: "full", archive: false });
  const client = await rig.open();
  const outcomes = await client.call([trace(872), trace(873), trace(1000), header(5)], { signal });
  expect(outcomes.map(({ endpoint }) => endpoint)).toEqual(["archive", "full", "full", "full"]);
});

test("a node that refuses deep state is learned to be no archive", async ({ rig }) => {
  await rig.add({ head: 1000 }, { name: "archive", archive: true });
  const onCall = ({ method, params }) => {
    if (method === "trace_block" && Number(params[0]) < 873) throw refusal("missing trie node");
  };
  const full = await rig.add({ head: 1000, onCall }, { name: "full" });
  const client = await rig.open();
  for (const block of [10, 500, 872]) expect(await who(client, trace(block))).toBe("archive");
  expect(await who(client, trace(990))).toBe("full");
  expect(full.calls("trace_block")).toHaveLength(2);
  expect((await rig.status())[1]).toMatchObject({ archive: false, state_depth: 127 });
});

test("an endpoint of another chain is never used, and says so", async ({ rig }) => {
  const wrong = await rig.add({ chainId: 5 }, { name: "wrong", priority: 1 });
  const client = await rig.open();
  expect((await client.call([latest], { signal }))[0].failure.kind).toBe("no_endpoint");
  expect(await rig.problem()).toBe(
    `endpoint wrong: it serves chain 5, not chain ${rig.chainId}. Correct its url or chain_id in evm.endpoints.`,
  );

  await rig.add({}, { name: "right" });
  expect(await rig.problem()).toBeNull();
  expect(await who(client, latest)).toBe("right");
  expect(new Set(wrong.requests.flat().map(({ method }) => method))).toEqual(
    new Set(["eth_chainId"]),
  );
});

test("a method that the plan bars with a bare 403 counts as missing", async ({ rig }) => {
  await rig.add({
    onRequest: ([{ method }], response) => /trace/.test(method) && respond(response, 403, ""),
  });
  const client = await rig.open();
  expect((await client.call([trace(1)], { signal }))[0].failure.kind).toBe("method_unsupported");
  expect(await rig.problem()).toBeNull();
  const supports = async (...methods) =>
    (await rig.sql`select evm_private.supports(${rig.chainId}, ${`{${methods}}`}::text::text[])`)[0]
      .supports;
  expect(await supports("trace_block")).toBe(false);
  expect(await supports("trace_block", "debug_traceBlockByNumber")).toBe(true);

  await rig.sql`select evm_private.forget_limits(${rig.chainId})`;
  await rig.nodes.sync();
  expect([await supports("trace_block"), client.supports("trace_block")]).toEqual([true, true]);
});

test("edits in SQL take effect, and spoil no call that is under way", async ({ rig }) => {
  const old = await rig.add({ onRequest: ([{ params }]) => params.length > 0 }, { name: "node" });
  const client = await rig.open();
  const pending = client.call([header(1)], { signal });
  await expect.poll(() => old.calls("eth_getBlockByNumber")).toHaveLength(1);

  const moved = await rig.start();
  await rig.sql`update evm.endpoints set url = ${moved.url} where chain_id = ${rig.chainId}`;
  await rig.nodes.sync();
  expect(await pending).toMatchObject([{ result: { number: "0x1" } }]);

  await rig.sql`update evm.endpoints set enabled = false where chain_id = ${rig.chainId}`;
  expect(await rig.problem()).toMatch(/every endpoint .* is disabled/);
  expect((await client.call([latest], { signal }))[0].failure.kind).toBe("no_endpoint");
});

test("a method that fails in unknown words counts as missing, unless it has ever worked", async ({
  rig,
}) => {
  const onCall = ({ method, params }) => {
    if (method === "trace_block" || (method === "debug_x" && params[0] !== hex(1)))
      throw refusal("nay");
  };
  await rig.add({ onCall });
  const client = await rig.open();
  const kinds = async (method) => {
    const outcomes = await client.call(
      [1, 2, 3, 4].map((n) => ({ ...trace(n), method })),
      { signal },
    );
    return outcomes.map(({ failure }) => failure?.kind);
  };
  expect(await Promise.all([kinds("trace_block"), kinds("debug_x")])).toEqual([
    Array(4).fill("method_unsupported"),
    [undefined, "transient", "transient", "transient"],
  ]);
});
