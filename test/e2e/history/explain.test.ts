import { expect, onTestFinished } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { createIndexer } from "../../support/indexer.ts";
import { alice } from "../../support/scripted-chain.ts";
import { tokenTransfers } from "../../support/transfers.ts";
import { minePast, test, vault } from "./support.ts";

async function costs(indexer, name) {
  const lines = await indexer.rows(`
    select coalesce(method, phase) as what, calls from evm.explain('${name}')
    where phase like 'history%' and calls is not null`);
  return Object.fromEntries(lines.map(({ what, calls }) => [what, calls]));
}

test("explain shows the way that is chosen, and what the others would cost", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  const moves = { dataset: "native_transfers", ...minePast(chain, 1_000_000), enabled: false };
  await indexer.subscribe("wallet", { ...moves, address: [alice] });
  expect(await costs(indexer, "wallet")).toEqual({
    eth_getTransactionCount: 2,
    eth_getCode: 1,
    eth_getBalance: 2,
    "history by every_block": 3_000_000,
    "history by indexed": 200,
    "history by a Portal": 0,
  });

  await sql`update evm.subscriptions set search = 'every_block'`;
  expect(await costs(indexer, "wallet")).toMatchObject({
    trace_block: 1_000_000,
    "history by proven": 5,
  });

  await indexer.subscribe("calls", {
    ...moves,
    dataset: "traces",
    address: [vault],
    search: "indexed",
  });
  const { trace_filter: estimate } = await costs(indexer, "calls");
  await sql`update evm.subscriptions set enabled = true where name = 'calls'`;
  await indexer.runUntilIdle();
  expect(node.callsTo("trace_filter").length).toBeGreaterThanOrEqual(estimate);
  expect(node.callsTo("trace_filter").length).toBeLessThan(1.1 * estimate);
  expect(await costs(indexer, "calls")).toEqual({});
});

test("an INSERT that needs a million calls is told of a cheaper way", async ({ database }) => {
  let notices = [];
  const sql = connect(database.databaseUrl, {
    onnotice: ({ message, hint }) => notices.push(`${message}. ${hint}`),
  });
  onTestFinished(() => sql.end());
  const indexer = createIndexer({ ...database, sql });
  async function heard(name, columns) {
    notices = [];
    await indexer.subscribe(name, columns);
    return notices.join();
  }
  await indexer.addChain(1, "http://127.0.0.1:1");

  const traces = { dataset: "traces", address: [vault] };
  expect(await heard("a", traces)).toMatch(
    /a will take 44000002 calls or more.*search = 'indexed'/,
  );
  expect(await heard("b", { ...traces, search: "indexed" })).toBe("");
  expect(await heard("c", { ...traces, from_block: 21_900_000 })).toBe("");
  const balances = { dataset: "native_balances", address: [alice] };
  expect(await heard("d", balances)).toBe("");
  expect(await heard("e", { ...balances, search: "every_block" })).toContain("search = 'proven'");

  expect(await heard("f", tokenTransfers)).toBe("");
  await sql`update evm.endpoints set max_log_range = 10`;
  expect(await heard("g", tokenTransfers)).toContain("kind 'sqd'");
  await indexer.addEndpoint("http://127.0.0.1:2", { kind: "sqd" });
  expect(await heard("h", tokenTransfers)).toBe("");
  await expect(heard("i", { search: "fast" })).rejects.toThrow("unknown search 'fast'");
});
