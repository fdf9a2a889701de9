import { expect } from "vitest";
import { respond } from "./fake-node.ts";
import { header, headers, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();
const failures = (outcomes) => outcomes.flat().filter(({ ok }) => !ok);

test.concurrent("two runners share max_requests_per_second", async ({ rig }) => {
  const node = await rig.add({}, { max_requests_per_second: 100 });
  const startedAt = Date.now();
  const clients = [await rig.open(), await rig.open()];
  const outcomes = await Promise.all(
    clients.map((client) => client.call(headers(1, 100), { signal })),
  );
  expect(failures(outcomes)).toEqual([]);
  // Only the last batch is not waited for. A slow machine can only make this longer.
  expect(Date.now() - startedAt).toBeGreaterThan(1900);
  expect(Math.max(...node.requests.map((calls) => calls.length))).toBe(10);
});

test.concurrent("nothing is sent until Retry-After has passed", async ({ rig }) => {
  const arrivals = [];
  await rig.add({
    onRequest([{ params }], response) {
      if (params.length === 0) return false;
      arrivals.push(Date.now());
      return arrivals.length === 1 && respond(response, 429, "", { "retry-after": "1" });
    },
  });
  expect(failures(await (await rig.open()).call([header(1)], { signal }))).toEqual([]);
  expect(arrivals).toHaveLength(2);
  expect(arrivals[1] - arrivals[0]).toBeGreaterThanOrEqual(999);
});

test.concurrent("a batch that no second could hold gets through in smaller ones", async ({
  rig,
}) => {
  await rig.add({
    onRequest: (calls, response) => calls.length > 20 && respond(response, 429, ""),
  });
  expect(failures(await (await rig.open()).call(headers(1, 100), { signal }))).toEqual([]);
  expect(await rig.status()).toMatchObject([{ max_batch_size: null }]);
});

test.concurrent("a wait of an hour fails the call instead of holding the job", async ({ rig }) => {
  const node = await rig.add({
    onRequest: (_, response) => respond(response, 429, "", { "retry-after": "3600" }),
  });
  const client = await rig.open();
  expect(await client.call([header(1)], { signal })).toMatchObject([
    { failure: { kind: "rate_limited" } },
  ]);
  expect(node.requests).toHaveLength(1);
});
