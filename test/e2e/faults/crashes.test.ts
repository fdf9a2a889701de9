import { expect, onTestFinished } from "vitest";
import { eventually, startPrivateIndexer, test } from "../../support/indexer.ts";
import type { RpcServer } from "../../support/rpc-server.ts";
import { transfer } from "../../support/scripted-chain.ts";
import {
  expectTransfersOf,
  mineTransfers,
  range,
  tokenTransfers,
} from "../../support/transfers.ts";

/** Leaves eth_getLogs unanswered until the returned function is called. */
function stall(node: RpcServer) {
  return node.intercept("eth_getLogs", () => new Promise(() => {}));
}

const asksForLogs = (node: RpcServer) =>
  eventually(() => node.callsTo("eth_getLogs").length).toBeGreaterThan(0);

test("another runner takes over the jobs and the head after kill -9", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, ...range(100, 9000, 100));
  const resume = stall(node);
  await indexer.subscribe("coin", tokenTransfers);
  const first = indexer.start();
  await asksForLogs(node);
  indexer.start();
  await eventually(() => indexer.count("evm.runners")).toBe(2);

  await first.kill("SIGKILL");
  resume();
  await node.stop();
  await node.start();
  chain.mine(transfer(1));
  await expectTransfersOf(chain, indexer);
});

test("SIGTERM exits 0 amid calls that hang, and hands the work back", async ({
  chain,
  node,
  indexer,
}) => {
  mineTransfers(chain, 100, 900);
  const resume = stall(node);
  await indexer.subscribe("coin", tokenTransfers);
  const runner = indexer.start();
  await asksForLogs(node);

  expect(await runner.kill("SIGTERM")).toMatchObject({ code: 0 });
  expect(await indexer.count("evm.runners")).toBe(0);
  expect(await indexer.count("evm.ranges where state = 'running'")).toBe(0);
  resume();
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
});

test("a runner rides out a restart and a crash of Postgres", async ({ chain, serve }) => {
  const { indexer, server, close } = await startPrivateIndexer();
  onTestFinished(close);
  const node = await serve(chain);
  await indexer.addChain(chain.chainId, node.url);
  mineTransfers(chain, ...range(100, 3000, 100));
  const gate = Promise.withResolvers<void>();
  node.intercept("eth_getLogs", (_, next) => gate.promise.then(() => next()));
  await indexer.subscribe("coin", tokenTransfers);
  const runner = indexer.start();
  await asksForLogs(node);

  // The jobs in flight get their answers while there is nowhere to put them.
  await server.stop("fast");
  gate.resolve();
  chain.mine(transfer(1));
  await server.start();
  await expectTransfersOf(chain, indexer);

  await server.restart("immediate");
  chain.reorg(3000);
  mineTransfers(chain, 3002);
  await expectTransfersOf(chain, indexer);
  await indexer.subscribe("later", { ...tokenTransfers, address: null });
  await expectTransfersOf(chain, indexer, "later");

  const { code, stderr } = await runner.kill();
  expect(code).toBe(0);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test("a runner fails over, shows an outage of every endpoint, and resumes", async ({
  chain,
  node,
  indexer,
  serve,
}) => {
  const preferred = await serve(chain);
  await indexer.addEndpoint(preferred.url, { priority: 10 });
  mineTransfers(chain, 100);
  await indexer.subscribe("coin", tokenTransfers);
  indexer.start();
  await expectTransfersOf(chain, indexer);

  await preferred.stop();
  mineTransfers(chain, 101);
  await expectTransfersOf(chain, indexer);

  await node.stop();
  mineTransfers(chain, 102, 500);
  await indexer.subscribe("later", { ...tokenTransfers, address: null });
  await eventually(() => indexer.status("coin")).toMatchObject({ problem: expect.any(String) });

  await preferred.start();
  await expectTransfersOf(chain, indexer);
  await expectTransfersOf(chain, indexer, "later");
  await eventually(() => indexer.status("coin")).toMatchObject({ state: "live", problem: null });
});

test("a database that takes no rows stops the fetching, until it does", async ({
  chain,
  node,
  indexer,
  sql,
}) => {
  chain.mineEmpty(1_000_000);
  await indexer.subscribe("headers", { dataset: "blocks" });
  await sql.unsafe(`
    create function stall() returns trigger language plpgsql as $$
    begin perform pg_advisory_xact_lock_shared(7); return new; end $$;
    create trigger stall before insert on evm.blocks
    for each row when (new.block_number >= 200) execute function stall()
  `);
  const fetched = () => node.calls.filter(({ params }) => params[0] < 900_000).length;

  const before = await sql.begin(async (holder) => {
    await holder`select pg_advisory_xact_lock(7)`;
    indexer.start(["--concurrency", "2"]);
    await eventually(() => indexer.count("pg_locks where objid = 7 and not granted")).toBe(2);
    const before = fetched();
    // The head is still polled, which shows that the runner has had its turns.
    const requests = node.requests;
    await eventually(() => node.requests).toBeGreaterThan(requests + 10);
    expect(fetched()).toBe(before);
    return before;
  });
  await eventually(fetched).toBeGreaterThan(before);
});
