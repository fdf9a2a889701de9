import { toHex } from "viem";
import { expect } from "vitest";
import { eventually } from "../../support/indexer.ts";
import { portalDataOf, servePortal } from "../../support/portal.ts";
import { alice, bob, ScriptedChain, token, transfer } from "../../support/scripted-chain.ts";
import {
  dataCalls,
  expectTransfersOf,
  mineTransfers,
  range,
  tokenTransfers,
} from "../../support/transfers.ts";
import { blocksOf, blocksRead, minePast, paid, test, vault } from "./support.ts";

async function addPortal(indexer, chain, columns = {}) {
  const portal = await servePortal(portalDataOf(chain, () => chain.busyBlocks()));
  await indexer.addEndpoint(portal.url, { kind: "SQD", name: "portal", ...columns });
  return portal;
}

const logsAskedFrom = (node) =>
  Math.min(
    ...node.callsTo("eth_getLogs").map(({ params }) => Number(params[0].fromBlock ?? Infinity)),
  );
const healthOf = async (indexer) =>
  (await indexer.rows("select health from evm.endpoint_status where kind = 'sqd'"))[0].health;

test("final logs and their times come from a Portal, however its replies end", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  mineTransfers(chain, ...range(1000, 900_000, 29_000));
  chain.mineEmpty(1000);
  mineTransfers(chain, chain.head + 1);
  await sql`update evm.endpoints set max_log_range = 10`;
  const portal = await addPortal(indexer, chain);
  portal.mostLines = 3;
  const half = (body) => body.slice(0, body.length >> 1);
  portal.faults = [
    (response) => response.writeHead(429, { "retry-after": "0" }).end("slow down"),
    (response) => response.end(),
    (response, body) => response.end(half(body)),
    (response, body) => response.write(half(body), () => response.destroy()),
    (response, body) => response.end(body + body),
    (response) => response.writeHead(503).end('{"error":{"message":"no workers"}}'),
  ];
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expect(portal.faults).toEqual([]);
  expect(logsAskedFrom(node)).toBeGreaterThan(chain.head - 65);
  expect(dataCalls(node).length).toBeLessThan(60);
  // It counts as rate limited for a second after the 429, which a quick run may not outlast.
  expect(await healthOf(indexer)).toMatch(/^(healthy|rate_limited)$/);
});

const shortcomings = {
  lags: { change: { last: 500 }, nodeFrom: 501 },
  "starts late": { change: { first: 500 }, nodeFrom: 0 },
  "lacks the table": { change: { lacks: ["logs", "traces"] }, nodeFrom: 0 },
  "is down": { change: { isDown: true }, nodeFrom: 0 },
};

test.for(Object.keys(shortcomings))(
  "the node takes over when the Portal %s",
  async (name, { chain, node, indexer }) => {
    mineTransfers(chain, 100, 499, 500, 501, 590);
    chain.mineEmpty(100);
    Object.assign(await addPortal(indexer, chain), shortcomings[name].change);
    await indexer.subscribe("coin", tokenTransfers);
    await indexer.subscribe("calls", { dataset: "traces", to_address: [token], from_block: 450 });
    await indexer.runUntilIdle();

    await expectTransfersOf(chain, indexer);
    expect(await blocksOf(indexer, "calls")).toEqual([499, 500, 501, 590]);
    expect(logsAskedFrom(node)).toBe(shortcomings[name].nodeFrom);
    expect(blocksRead(node).includes(460)).toBe(name !== "lags");
    expect(blocksRead(node).includes(560)).toBe(name !== "starts late");
  },
);

test("a 204 is no coverage", async ({ chain, node, indexer }) => {
  mineTransfers(chain, 10, 200);
  chain.mineEmpty(100);
  const portal = await addPortal(indexer, chain);
  portal.faults = range(1, 50).map(() => (response) => response.writeHead(204).end());
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
  expect(logsAskedFrom(node)).toBe(0);
});

test("a Portal of a fork is not believed, even for the blocks that it shares", async ({
  chain,
  node,
  indexer,
}) => {
  const fork = new ScriptedChain({ chainId: chain.chainId });
  for (const each of [chain, fork]) mineTransfers(each, 10, 300);
  fork.reorg(200);
  for (const each of [chain, fork]) each.mineEmpty(400);
  const portal = await addPortal(indexer, fork, { headers: { "x-api-key": "hush-hush-key" } });
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  expect(await healthOf(indexer)).toBe("wrong_chain");
  expect(portal.queries.filter(({ logs }) => logs)).toEqual([]);
  expect(logsAskedFrom(node)).toBe(0);
});

test("a Portal names the blocks for filters on transactions and traces", async ({
  chain,
  node,
  indexer,
}) => {
  chain.mineAt(5, transfer(5));
  const past = minePast(chain, 5_000_000);
  (await addPortal(indexer, chain)).mostLines = 1;
  const abi = "function transfer(address to, uint256 value)";
  await indexer.subscribe("inner", { dataset: "traces", address: [vault], ...past });
  await indexer.subscribe("coins", { dataset: "native_balances", address: [vault], ...past });
  await indexer.subscribe("direct", {
    dataset: "transactions",
    to_address: [vault, alice],
    ...past,
  });
  await indexer.subscribe("by_abi", { dataset: "transactions", abi, ...past });
  await indexer.runUntilIdle();

  expect(await blocksOf(indexer, "inner")).toEqual(paid.vault);
  expect(await blocksOf(indexer, "coins")).toEqual(paid.vault);
  expect(await blocksOf(indexer, "direct")).toEqual([700, 55_555, 77_777]);
  expect(
    await indexer.rows('select block_number, "to" from evm_decoded.by_abi_call_transfer'),
  ).toEqual([{ block_number: 5, to: bob }]);
  expect(dataCalls(node).length).toBeLessThan(60);
});

test("a filter that is too long for one query is split", async ({ chain, node, indexer }) => {
  mineTransfers(chain, 10, 200);
  chain.mineEmpty(100);
  await addPortal(indexer, chain);
  const address = [...range(1, 6000).map((n) => toHex(n, { size: 20 })), token];
  await indexer.subscribe("coin", { ...tokenTransfers, address });
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
  expect(logsAskedFrom(node)).toBeGreaterThan(200);
  expect(await healthOf(indexer)).toBe("healthy");
});

test("a Portal alone is no node, and says so", async ({ chain, indexer }) => {
  await indexer.addChain(chain.chainId);
  await addPortal(indexer, chain);
  await indexer.subscribe("coin", tokenTransfers);
  await eventually(async () => (await indexer.status("coin")).problem).toContain(
    "needs a node beside it",
  );
  await expect(indexer.addEndpoint("wss://example.invalid", { kind: "sqd" })).rejects.toThrow(
    "no WebSocket",
  );
  await expect(indexer.addEndpoint("https://example.invalid", { kind: "portal" })).rejects.toThrow(
    "unknown endpoint kind",
  );
});
