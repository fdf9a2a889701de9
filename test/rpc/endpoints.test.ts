// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is how URLs name their secrets
import { Buffer } from "node:buffer";
import { expect } from "vitest";
import { refusal, respond } from "./fake-node.ts";
import { header, headers, latest, numbers, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();

test.for([
  [{ url: "node.example/SECRET" }, /does not start with http/],
  [{ url: null }, /does not start with http/],
  [{ url: "https://node.example/SECRET key" }, /has a space/],
  [{ url: "https:///SECRET" }, /no valid host/],
  [{ url: "https://user:SECRET/x@node.example" }, /no valid host/],
  [{ url: "https://node.example/SECRET/${HOME}" }, /not of the form/],
  [{ headers: { a: "SECRET ${PGPASSWORD}" } }, /not of the form/],
  [{ headers: ["SECRET"] }, /not an object/],
  [{ headers: { "a b": "SECRET" } }, /not an object/],
  [{ headers: { a: "SECRET\r\nb: c" } }, /not an object/],
  [{ headers: { a: ["SECRET"] } }, /not an object/],
  [{ chain_id: 424242 }, /chain 424242 is not in evm.chains/],
  [{ max_requests_per_second: 0 }, /max_requests_per_second is 0/],
  [{ max_batch_size: -1 }, /max_batch_size is -1/],
])("%j is refused with a hint, and without its secret", async ([columns, message], { rig }) => {
  const row = { chain_id: rig.chainId, url: "https://node.example/SECRET", ...columns };
  const error = await rig.sql`insert into evm.endpoints ${rig.sql(row)}`.catch((error) => error);
  expect(error).toMatchObject({
    message: expect.stringMatching(message),
    hint: expect.any(String),
  });
  expect(JSON.stringify({ ...error, message: error.message })).not.toContain("SECRET");
});

test("names come from the host alone, and are unique", async ({ rig }) => {
  expect(await rig.problem()).toMatch(/has no endpoint. Add one/);
  const urls = [
    " HTTPS://me:pass@Node.example:8545/key\n",
    "wss://node.example?key",
    "${EVM_URL}",
    "http://[::1]:1",
  ];
  const rows = urls.map((url) => ({ chain_id: rig.chainId, url }));
  const added = await rig.sql`insert into evm.endpoints ${rig.sql(rows)} returning name`;
  expect(added.map(({ name }) => name)).toEqual([
    "node.example",
    "node.example-2",
    "evm_url",
    "[::1]",
  ]);
});

test("secrets reach the node, and nothing else, even when it echoes them", async ({ rig }) => {
  const seen = [];
  const onRequest = (_calls, response, { url, headers }) => {
    const echo = `${url} ${headers["x-key"]} ${Buffer.from(headers.authorization.slice(6), "base64")}`;
    seen.push(echo);
    const message = `invalid api key: ${echo} ${headers.authorization} ${echo.toUpperCase()}`;
    return respond(response, 401, { id: 1, error: refusal(message) });
  };
  await rig.add(
    { onRequest },
    {
      url: ({ port }) =>
        `http://me:p%40ss-hush@127.0.0.1:${port}/v2/\${EVM_KEY}/path-hush?key=query-hush`,
      headers: { "X-Key": "header-hush ${EVM_TOKEN}" },
    },
  );
  const client = await rig.open({ env: { EVM_KEY: "env-hush", EVM_TOKEN: "token-hush\n" } });
  const outcomes = await client.call([latest], { signal });
  expect(seen[0]).toBe("/v2/env-hush/path-hush?key=query-hush header-hush token-hush me:p@ss-hush");

  const shown = JSON.stringify([outcomes, await rig.status(), await rig.problem(), rig.lines]);
  expect(shown.match(/invalid api key/g)).toHaveLength(4);
  expect(shown).not.toMatch(/hush/i);
  expect(shown).not.toContain(Buffer.from("me:p@ss-hush").toString("base64"));
});

test("a missing variable blocks the chain until a runner has it", async ({ rig }) => {
  await rig.add({}, { url: (node) => `${node.url}/\${EVM_KEY}` });
  const [outcome] = await (await rig.open()).call([latest], { signal });
  expect(outcome.failure.kind).toBe("no_endpoint");
  expect(await rig.problem()).toMatch(/EVM_KEY is not set in the runner's environment/);
  await rig.nodes.close();

  await rig.open({ env: { EVM_KEY: "key" } });
  const [{ problem }] =
    await rig.sql`select evm_private.endpoint_problem(${rig.chainId}) as problem`;
  expect(problem).toBeNull();
});

test("usage is what the node received, priced by editable rows, across a database fault", async ({
  rig,
}) => {
  const { sql, chainId } = rig;
  const onCall = ({ method }) => {
    if (method === "odd_method") throw refusal("method not found");
  };
  const node = await rig.add({ onCall });
  const client = await rig.open();
  await client.call([...headers(1, 7), { method: "odd_method", params: [] }], { signal });

  await sql`alter table evm_private.rpc_calls rename to away`;
  await expect(rig.nodes.sync()).rejects.toThrow(/does not exist/);
  await sql`alter table evm_private.away rename to rpc_calls`;
  await client.call(headers(1, 3), { signal });
  await rig.nodes.close();

  await sql`update evm.rpc_prices set compute_units = 3 where method = '*'`;
  const usage = await sql`
    select method, calls::int, errors::int, compute_units::int from evm.rpc_usage
    where chain_id = ${chainId} order by method
  `.values();
  expect([...usage]).toEqual([
    ["eth_blockNumber", 1, 0, 10],
    ["eth_chainId", 1, 0, 0],
    ["eth_getBlockByNumber", 10, 0, 200],
    ["odd_method", 1, 1, 3],
  ]);
  expect(node.requests.flat()).toHaveLength(13);
  expect(await rig.status()).toMatchObject([{ unsupported_methods: ["odd_method"] }]);
});

test("what was learned outlives other edits, but not a new URL", async ({ rig }) => {
  const { sql, chainId } = rig;
  const node = await rig.add();
  await (await rig.open()).call([latest], { signal });
  await rig.nodes.close();
  await sql`update evm.endpoints set priority = 1 where chain_id = ${chainId}`;
  expect(await rig.status()).toMatchObject([{ health: "healthy", head_block: node.head }]);

  const notices = [];
  const { unlisten } = await sql.listen("evm_private", (payload) => notices.push(payload));
  await sql`update evm.endpoints set url = url || '/v2' where chain_id = ${chainId}`;
  expect(await rig.status()).toMatchObject([{ health: "unknown", head_block: null }]);
  await expect.poll(() => notices).toContain("endpoints");
  await unlisten();
});

test("addEndpoint adds the chain and the endpoint once, or says why not", async ({ rig }) => {
  const node = await rig.start({ chainId: 2 ** 40 });
  await rig.open({ env: { EVM_KEY: "hush" } });
  const url = `${node.url}/\${EVM_KEY}`;
  const added = await Promise.all([rig.nodes.addEndpoint(url), rig.nodes.addEndpoint(url)]);
  expect(added).toEqual([2n ** 40n, 2n ** 40n]);
  expect([...(await rig.sql`select url from evm.endpoints where chain_id = ${2 ** 40}`)]).toEqual([
    { url },
  ]);
  expect(numbers(await rig.nodes.chain(added[0]).call([header(4)], { signal }))).toEqual([4]);

  await node.stop();
  await expect(rig.nodes.addEndpoint(url)).rejects.toThrow(
    /^cannot get the chain id from 127[^\n]*ECONNREFUSED/,
  );
  await expect(rig.nodes.addEndpoint("node.example")).rejects.toThrow(/not a valid http/);
});

test("middleware signs requests and answers from a cache, which is not billed", async ({ rig }) => {
  const node = await rig.add({
    onRequest: (_calls, response, { headers }) =>
      headers.signature !== headers["content-length"] && respond(response, 401, ""),
  });
  const cache = new Map();
  const middleware = async (request, next) => {
    expect(request).toMatchObject({ chainId: BigInt(rig.chainId), endpoint: "127.0.0.1" });
    const headers = { ...request.headers, signature: String(request.body.length) };
    if (!cache.has(request.body)) cache.set(request.body, await next({ ...request, headers }));
    return cache.get(request.body);
  };
  const client = await rig.open({ middleware });
  expect(numbers(await client.call(headers(1, 2), { signal }))).toEqual([1, 2]);
  expect(numbers(await client.call(headers(1, 2), { signal }))).toEqual([1, 2]);
  expect(node.calls("eth_getBlockByNumber")).toHaveLength(2);
  await rig.nodes.sync();
  const [{ calls }] =
    await rig.sql`select sum(calls)::int as calls from evm.rpc_usage where chain_id = ${rig.chainId}`;
  expect(calls).toBe(node.requests.flat().length);
});

test("middleware also wraps calls over a socket, and may throw", async ({ rig }) => {
  await rig.add({}, { url: (node) => node.socketUrl });
  let thrown = false;
  const middleware = async (request, next) => {
    if (!thrown) {
      thrown = true;
      throw new Error("the signer is not ready");
    }
    const response = await next(request);
    return { ...response, body: response.body.replace('"0x5"', '"0x6"') };
  };
  const client = await rig.open({ middleware });
  expect(numbers(await client.call([header(5)], { signal }))).toEqual([6]);
  expect(rig.lines[0]).toContain("the signer is not ready");
});
