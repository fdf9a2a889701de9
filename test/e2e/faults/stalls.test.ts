// These mostly wait for a time limit to pass, so they run side by side.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, vi } from "vitest";
import { connect } from "../../../runner/database/connect.ts";
import { startCli } from "../../support/cli.ts";
import { startDatabaseProxy } from "../../support/database-proxy.ts";
import { addSummer } from "../../support/handlers.ts";
import { test as base } from "../../support/indexer.ts";
import { startPgBouncer } from "../../support/pgbouncer.ts";
import { lacksProgram } from "../../support/requirements.ts";
import { transfer } from "../../support/scripted-chain.ts";
import { execute } from "../../support/server.ts";
import { mineTransfers, storedValues, tokenTransfers } from "../../support/transfers.ts";

/** `expect.poll` does not work in a concurrent test. */
const soon = <T>(check: () => T) => vi.waitFor(check, { interval: 200, timeout: 60_000 });

const routes = lacksProgram("pgbouncer") ? ["directly"] : ["directly", "behind PgBouncer"];

/** Two subscriptions, `coin` and `other`, over a chain that has one transfer. */
async function createScene({ chain, indexer, databaseUrl }, onTestFinished) {
  mineTransfers(chain, 10);
  await indexer.sql`update evm.chains set poll_interval = '250 ms' where true`;
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("other", tokenTransfers);

  const reaches = (name: string) =>
    soon(async () => {
      const values = chain.logs().map(({ data }) => Number(data));
      expect(await storedValues(indexer, name)).toEqual(values);
      expect(await indexer.status(name)).toMatchObject({
        indexed_through: chain.head,
        state: "live",
        problem: null,
      });
    });

  return {
    reaches,
    /** Mines a transfer, and waits until these subscriptions have it. */
    async movesOn(...names: string[]) {
      chain.mine(transfer(chain.head + 1));
      for (const name of names) await reaches(name);
    },
    async start(url = databaseUrl) {
      const runner = startCli(["run", "--port", "0"], { databaseUrl: url, onTestFinished });
      const [, monitor] = await runner.waitFor(/url=(http:\S+)/);
      await runner.waitFor(/runner started/);
      await reaches("coin");
      await reaches("other");
      const get = async (path: string) => {
        const response = await fetch(monitor + path);
        return { status: response.status, text: await response.text() };
      };
      return { ...runner, get };
    },
    route: (name: string) =>
      name === "directly"
        ? databaseUrl
        : startPgBouncer(databaseUrl, { onFinished: onTestFinished }),
    async proxy(url = databaseUrl) {
      const proxy = await startDatabaseProxy(url);
      onTestFinished(proxy.close);
      return proxy;
    },
    /** A user's session that has run these statements in a transaction, which is still open. */
    async open(statements: string) {
      const sql = connect(databaseUrl, { max: 1 });
      onTestFinished(() => sql.end({ timeout: 0 }));
      const [{ pid }] = await sql`select pg_backend_pid() as pid`;
      await sql.unsafe(`begin; ${statements}`);
      return { sql, pid };
    },
  };
}

const test = base.extend<{ scene: Awaited<ReturnType<typeof createScene>> }>({
  scene: async ({ chain, node: _, indexer, databaseUrl }, use) => {
    const endings: (() => unknown)[] = [];
    await use(await createScene({ chain, indexer, databaseUrl }, (end) => endings.unshift(end)));
    for (const end of endings) await end();
  },
}).concurrent;

test("an open edit stops its own subscription, and a reorg until its session is ended", async ({
  chain,
  indexer,
  scene,
}) => {
  await scene.start();
  const { pid } = await scene.open(`
    update evm.subscriptions set arguments = '{"value": {"gt": 1000}}' where name = 'coin'`);
  await scene.movesOn("other");
  expect(await indexer.count(`pg_stat_activity where pid = ${pid}`)).toBe(1);
  expect(await storedValues(indexer)).toEqual([10]);

  chain.reorg(9);
  chain.mine(transfer(7));
  await scene.movesOn("other", "coin");
  expect(await indexer.count(`pg_stat_activity where pid = ${pid}`)).toBe(0);
});

test("status, the log, the metrics and /ready name the process behind a stall", async ({
  chain,
  indexer,
  scene,
}) => {
  const runner = await scene.start();
  const { sql, pid } = await scene.open("lock table evm.logs in share mode");
  chain.mine(transfer(1));

  const named = new RegExp(`stalled: .* process ${pid} \\(role evm_owner`);
  await soon(async () => expect((await indexer.status("coin")).problem).toMatch(named));
  expect((await indexer.status("coin")).state).not.toBe("live");
  await runner.waitFor(named);
  expect(await runner.get("/ready")).toEqual({ status: 503, text: expect.stringMatching(named) });
  const { text } = await runner.get("/metrics");
  expect(text).toMatch(new RegExp(`^pg_evm_blocking_pid{.*"coin"} ${pid}$`, "m"));
  expect(text).toMatch(/^pg_evm_stalled_seconds{.*"coin"} [1-9]/m);
  // The statement that waited was not taken for a silent connection.
  expect(runner.output.stderr).not.toContain("silent");

  await sql`commit`;
  await scene.reaches("coin");
  await soon(async () => expect((await runner.get("/ready")).status).toBe(200));
  await runner.waitFor(/indexing goes on/);
});

test("a head that is not followed is a stall, though no block is known to be missing", async ({
  indexer,
  node,
  scene,
}) => {
  await indexer.sql`update evm.endpoints set request_timeout = '10 minutes' where true`;
  const runner = await scene.start();
  node.intercept("eth_getBlockByNumber", () => new Promise(() => {}));
  await soon(async () =>
    expect(await indexer.status("coin")).toMatchObject({
      state: "backfilling",
      problem: expect.stringMatching(/^stalled: the head has not been followed since [^,]*$/),
    }),
  );
  await soon(async () => expect((await runner.get("/ready")).status).toBe(503));
});

test("a locked decoded table stops its own subscription, at no cost in calls", async ({
  indexer,
  node,
  scene,
}) => {
  await scene.start();
  const { sql, pid } = await scene.open("create index on evm_decoded.coin_transfer (value)");
  await scene.movesOn("other");
  const calls = node.callsTo("eth_getLogs").length;
  await soon(async () => expect((await indexer.status("coin")).problem).toContain(`${pid}`));
  expect(node.callsTo("eth_getLogs")).toHaveLength(calls);
  await scene.movesOn("other");
  await sql`commit`;
  await scene.reaches("coin");
});

test("a runner whose looks never arrive loses the lease, despite its heartbeat", async ({
  indexer,
  scene,
}) => {
  const proxy = await scene.proxy();
  const first = await scene.start(proxy.url);
  await scene.start();
  proxy.silenceWhen((_, chunk) => chunk.includes("evm_private.follow("));
  await soon(() => expect(proxy.silenced()).toBeGreaterThan(0));
  await scene.movesOn("coin");
  expect(await indexer.count(`evm.runners where follows <> '{}' and pid <> ${first.pid}`)).toBe(1);
});

test("with nothing to do, a runner writes only its leases", async ({ indexer, scene }) => {
  await indexer.subscribe("pool", { dataset: "blocks", to_block: 5 });
  await addSummer(indexer, "sums");
  await scene.start();
  const tables = await indexer.rows(`
    select oid::regclass::text as name from pg_class
    where relnamespace::regnamespace::text like 'evm%' and relkind = 'r'`);
  // Locking a row is a write too, and changes its xmax.
  const versions = tables
    .map(({ name }) => `select '${name}' as name, concat(xmin, ' ', xmax) as version from ${name}`)
    .join(" union all ");
  async function writtenWithin(milliseconds: number) {
    const before = new Set((await indexer.rows(versions)).map((row) => JSON.stringify(row)));
    await sleep(milliseconds);
    const fresh = (await indexer.rows(versions)).filter((row) => !before.has(JSON.stringify(row)));
    return [...new Set(fresh.map(({ name }) => name))].sort();
  }

  const leases = ["evm_private.chain_state", "evm_private.runners"];
  await soon(async () => expect(await writtenWithin(5000)).toEqual(leases));
  await indexer.sql`update evm.subscriptions set enabled = false where true`;
  await soon(async () => expect(await writtenWithin(5000)).toEqual([]));
  expect(await indexer.count("evm.runners")).toBe(1);

  await indexer.sql`update evm.subscriptions set enabled = true where true`;
  await scene.movesOn("coin");
});

test("a dead runner's open landing ends by itself", async ({ chain, indexer, scene }) => {
  const proxy = await scene.proxy();
  const first = await scene.start(proxy.url);
  proxy.silenceWhen(
    (sent, chunk) =>
      chunk.includes("commit\0") && sent.lastIndexOf(".land(") > sent.lastIndexOf("begin "),
  );
  chain.mine(transfer(1));
  await soon(() => expect(proxy.silenced()).toBe(1));
  await first.kill("SIGKILL");
  expect(await storedValues(indexer)).toEqual([10]);
  await scene.start();
});

test("an edit that waits for a reader fails alone, and names it", async ({ indexer, scene }) => {
  await scene.start();
  const { pid } = await scene.open("table evm_decoded.coin; table evm_decoded.coin_transfer");
  let failure: unknown;
  indexer.sql`delete from evm.subscriptions where name = 'coin'`.catch((error) => {
    failure = error;
  });
  await soon(async () =>
    expect(await indexer.count(`pg_stat_activity where ${pid} = any (pg_blocking_pids(pid))`)).toBe(
      1,
    ),
  );
  await indexer.subscribe("later", tokenTransfers);
  await scene.movesOn("other");

  await soon(() =>
    expect(failure).toMatchObject({ code: "55P03", detail: expect.stringContaining(`${pid}`) }),
  );
  await scene.movesOn("coin", "later");
});

test.for(routes)("connections that go silent are replaced, %s", async (route, { scene }) => {
  const proxy = await scene.proxy(await scene.route(route));
  const runner = await scene.start(proxy.url);
  proxy.silenceAll();
  await scene.movesOn("coin");
  expect(runner.output.stderr).toContain("gone silent");
});

test("a connection that goes silent in the midst of a COPY is replaced", async ({ scene }) => {
  const proxy = await scene.proxy();
  await scene.start(proxy.url);
  proxy.silenceWhen((_, chunk) => proxy.silenced() === 0 && chunk.includes("PGCOPY"));
  await scene.movesOn("coin");
  expect(proxy.silenced()).toBe(1);
});

test.for(routes)(
  "a runner rides out a read-only database, %s",
  async (route, { chain, database, indexer, scene }) => {
    const runner = await scene.start(await scene.route(route));
    const asSuperuser = (statement: string) =>
      execute(database.superuserUrl, `begin read write; ${statement}; commit`);
    const [{ pid }] = await indexer.sql`select pg_backend_pid() as pid`;
    await asSuperuser(`alter database ${database.name} set default_transaction_read_only = on`);
    await asSuperuser(`
      select pg_terminate_backend(pid) from pg_stat_activity
      where datname = current_database() and pid not in (pg_backend_pid(), ${pid})`);
    chain.mine(transfer(1));
    await soon(async () =>
      expect(await runner.get("/ready")).toEqual({
        status: 503,
        text: expect.stringContaining("read-only"),
      }),
    );

    await asSuperuser(`alter database ${database.name} reset default_transaction_read_only`);
    await scene.reaches("coin");
    await soon(async () => expect((await runner.get("/ready")).status).toBe(200));
  },
);
