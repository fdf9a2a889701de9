import * as fc from "fast-check";
import { expect } from "vitest";
import { refusal, respond } from "./fake-node.ts";
import { headers, numbers, readAll, rpcTest, signal } from "./fixture.ts";

const test = rpcTest();

const failAll = (message) => (calls, response) =>
  respond(
    response,
    200,
    calls.map(({ id }) => ({ id, error: refusal(message) })),
  );
const rewrite = (change) => async (calls, response, node) =>
  respond(response, 200, change(await Promise.all(calls.map((call) => node.answer(call)))));
const cutLogs = (answer) =>
  Array.isArray(answer.result) ? { ...answer, result: answer.result.slice(0, 100) } : answer;

const faults = [
  (_calls, response) => response.destroy(),
  (_calls, response) => respond(response, 502, "<html><title>Bad Gateway</title></html>"),
  (_calls, response) => respond(response, 429, ""),
  failAll("internal error"),
  failAll("header not found"),
  failAll("block range is limited to 50 blocks"),
  failAll("query returned more than 300 results"),
  failAll("batch limit 5 exceeded"),
  rewrite((answers) => answers.slice(1)),
  rewrite((answers) => answers.map((answer) => ({ ...answer, result: null }))),
  rewrite((answers) => answers.map(cutLogs)),
];

/** Like a job, asks again after a failure: what matters is that no answer is wrong or short. */
async function persist(work) {
  for (let tries = 1; ; tries++) {
    try {
      return await work();
    } catch (error) {
      if (tries === 4 || !error.failure) throw error;
    }
  }
}

test.concurrent.for([1, 2, 3, 4])(
  "one request in eight fails, and all data arrives (seed %i)",
  async (seed, { rig }) => {
    const dice = await fc.sample(fc.noBias(fc.nat(8 * faults.length - 1)), { seed, numRuns: 5000 });
    const nodes = [];
    for (let count = 0; count <= seed % 2; count++) {
      const node = await rig.add({ head: 2000, logsIn: (block) => (block * block) % 5 });
      node.onRequest = (calls, response) => faults[dice.pop()]?.(calls, response, node);
      nodes.push(node);
    }
    const client = await rig.open();

    await Promise.all(
      [1, 501, 1001, 1501].map(async (from) => {
        const { pages } = await persist(() => readAll(client, from, from + 499));
        for (const { range, logs } of pages.filter(({ failure }) => !failure)) {
          expect(logs).toEqual(nodes[0].logs({ fromBlock: range.from, toBlock: range.to }));
        }
        const blocks = await persist(async () => {
          const outcomes = await client.call(headers(from, 100), { signal });
          const failed = outcomes.find(({ ok }) => !ok);
          if (failed) throw failed;
          return numbers(outcomes);
        });
        expect(blocks).toEqual(Array.from({ length: 100 }, (_, index) => from + index));
      }),
    );
    expect(await rig.problem()).toBeNull();
  },
);
