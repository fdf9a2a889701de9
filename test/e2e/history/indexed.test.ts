import { expect } from "vitest";
import { eventually } from "../../support/indexer.ts";
import { alice, bob, carol } from "../../support/scripted-chain.ts";
import { withState } from "../../support/stateful-node.ts";
import { dataCalls, range } from "../../support/transfers.ts";
import { blocksOf, blocksRead, minePast, paid, pay, test, vault } from "./support.ts";

const indexed = { search: " Indexed", address: [vault] };

test("a contract's past comes from trace_filter, within the cap that it shows", async ({
  chain,
  node,
  indexer,
}) => {
  const past = minePast(chain, 1_000_000);
  await indexer.subscribe("moves", { dataset: "native_transfers", ...indexed, ...past });
  await indexer.subscribe("coins", { dataset: "native_balances", ...indexed, ...past });
  await indexer.subscribe("calls", { dataset: "traces", ...indexed, ...past });
  await indexer.subscribe("direct", {
    dataset: "transactions",
    search: "indexed",
    to_address: [vault],
    ...past,
  });
  await indexer.runUntilIdle();

  for (const name of ["moves", "coins", "calls"])
    expect(await blocksOf(indexer, name)).toEqual(paid.vault);
  expect(await blocksOf(indexer, "direct")).toEqual([77_777]);
  expect(
    await indexer.rows("select max_trace_range, max_log_range from evm.endpoint_status"),
  ).toEqual([{ max_trace_range: 10_000, max_log_range: null }]);
  expect(node.callsTo("trace_filter").length).toBeLessThan(215);
  expect(dataCalls(node).length).toBeLessThan(280);
});

test("balances and withdrawals also find what no frame shows, and what the index lacks", async ({
  chain,
  node,
  indexer,
}) => {
  pay(chain, bob, vault, 100, 20_000);
  chain.mineEmpty(5000);
  const withdrawal = chain.mineBlock({ withdrawals: [{ address: vault, gwei: 5n }] });
  chain.mineEmpty(9000);
  node.intercept("trace_filter", async (_, next) =>
    (await next()).filter(({ blockNumber }) => blockNumber !== 20_000),
  );
  await indexer.subscribe("coins", { dataset: "native_balances", ...indexed, to_block: 30_000 });
  await indexer.subscribe("paid", { dataset: "withdrawals", ...indexed, to_block: 30_000 });
  await indexer.runUntilIdle();

  expect(await blocksOf(indexer, "coins")).toEqual([100, 20_000, withdrawal]);
  expect(await blocksOf(indexer, "paid")).toEqual([withdrawal]);
  expect(dataCalls(node).length).toBeLessThan(150);
});

test("an index with a hole is caught, and what was skipped on its word is done again", async ({
  chain,
  serve,
  indexer,
}) => {
  pay(chain, bob, vault, 30);
  // Enough traffic that a spot check meets some.
  for (const block of range(101, 400)) pay(chain, carol, block === 150 ? vault : alice, block);
  chain.mineEmpty(100);
  const [holed, sound] = await Promise.all(
    [1, 2].map(() => serve(withState(chain, { traceRange: 100 }))),
  );
  holed.intercept("trace_filter", async (_, next) =>
    (await next()).filter(({ blockNumber }) => blockNumber < 100),
  );
  await indexer.addChain(chain.chainId);
  await indexer.addEndpoint(holed.url, { name: "holed", priority: 1 });
  await indexer.addEndpoint(sound.url, { name: "sound" });
  await indexer.subscribe("calls", {
    dataset: "traces",
    search: "indexed",
    to_address: [vault],
    to_block: 100,
  });
  await indexer.runUntilIdle();
  expect(sound.callsTo("trace_filter")).toEqual([]);

  await indexer.sql`update evm.subscriptions set to_block = 400`;
  const { stderr, stdout } = await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "calls")).toEqual([30, 150]);
  expect(stdout + stderr).toContain("out of its answer to trace_filter");
  expect(
    await indexer.rows("select name from evm.endpoint_status where health = 'unreliable'"),
  ).toEqual([{ name: "holed" }]);
  expect(Number(sound.callsTo("trace_filter")[0].params[0].fromBlock)).toBe(1);
});

test("without trace_filter every block is read, until an endpoint has it", async ({
  chain,
  node,
  serve,
  indexer,
}) => {
  const past = minePast(chain, 400_000);
  node.disable("trace_filter");
  await indexer.subscribe("calls", { dataset: "traces", ...indexed, ...past });
  indexer.start();
  await eventually(async () => (await indexer.status("calls")).problem).toContain(
    "trace_filter fails",
  );
  await eventually(() => blocksRead(node).slice(0, 3)).toEqual([1, 2, 3]);

  await indexer.addEndpoint((await serve(withState(chain))).url, { name: "archive" });
  await eventually(() => indexer.status("calls")).toMatchObject({
    state: "complete",
    problem: null,
  });
  expect(await blocksOf(indexer, "calls")).toEqual(paid.vault);
});

test("rows that were found on an index's word serve nobody who has not asked for that", async ({
  chain,
  node,
  indexer,
}) => {
  pay(chain, bob, vault, 30);
  chain.mineEmpty(200);
  node.intercept("trace_filter", () => []);
  const calls = { dataset: "traces", address: [vault], to_block: 100 };
  await indexer.subscribe("hasty", { ...calls, search: "indexed" });
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "hasty")).toEqual([]);

  await indexer.subscribe("careful", calls);
  await indexer.runUntilIdle();
  expect(await blocksOf(indexer, "careful")).toEqual([30]);
});
