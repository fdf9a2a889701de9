import { once } from "node:events";
import { encodeFunctionData, type Hex, parseAbi, toHex } from "viem";
import { expect, onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import type { Anvil } from "../../support/anvil.ts";
import { eventually, type Indexer, test } from "../../support/indexer.ts";
import { type Json, RpcFailure } from "../../support/rpc-server.ts";
import { bob, carol, token } from "../../support/scripted-chain.ts";

const abi = "function transfer(address to, uint256 amount)";
const mempool = { dataset: "pending_transactions", from_block: null };

const call = (amount: number) =>
  encodeFunctionData({ abi: parseAbi([abi]), args: [bob, BigInt(amount)] });

/** Sends from one of anvil's accounts, without mining. A higher `gwei` replaces. */
function send(anvil: Anvil, account: number, fields: Json = {}, gwei = 10): Promise<Hex> {
  const fee = toHex(gwei * 1e9);
  return anvil.request("eth_sendTransaction", {
    from: anvil.accounts[account],
    to: token,
    nonce: "0x0",
    gas: toHex(100_000),
    maxFeePerGas: fee,
    maxPriorityFeePerGas: fee,
    ...fields,
  });
}

/** Each transaction's status, block and replacement, by hash. */
async function fates(indexer: Indexer, relation = "evm_decoded.pool") {
  const rows = await indexer.rows(`
    select tx_hash, concat_ws(' ', status, block_number, evm.hex(replaced_by)) as fate
    from ${relation}
  `);
  return Object.fromEntries(rows.map(({ tx_hash, fate }) => [tx_hash, fate]));
}

async function amounts(indexer: Indexer) {
  const rows = await indexer.rows("select amount from evm_decoded.pool_call_transfer order by 1");
  return rows.map(({ amount }) => amount);
}

async function listen(indexer: Indexer, anvil: Anvil, url: string, columns: Json = {}) {
  await anvil.request("evm_setAutomine", false);
  await indexer.addChain(anvil.chainId, url, { finality_depth: 64 });
  await indexer.subscribe("pool", { ...mempool, ...columns });
  const runner = indexer.start();
  await eventually(() => indexer.status("pool")).toMatchObject({ state: "live", problem: null });
  return runner;
}

test.for(["wsUrl", "url"] as const)(
  "transactions are seen, mined, replaced, dropped, orphaned and expired, by %s",
  async (transport, { anvil, indexer, sql }) => {
    await anvil.mine(2);
    const filters = { to_address: [token], abi, arguments: { amount: { gt: "1" } } };
    await listen(indexer, anvil, anvil[transport], filters);

    await send(anvil, 4, { data: call(1) });
    await send(anvil, 5, { data: call(9), to: carol });
    const mined = await send(anvil, 0, { data: call(2) });
    const slow = await send(anvil, 1, { data: call(3) });
    const lost = await send(anvil, 2, { data: call(4) });
    const all = { [mined]: "pending", [slow]: "pending", [lost]: "pending" };
    await eventually(() => fates(indexer, "evm.pending_transactions")).toEqual(all);
    expect(await amounts(indexer)).toEqual([2, 3, 4]);
    expect(await indexer.rows("select * from evm_decoded.pool order by input")).toContainEqual(
      expect.objectContaining({ tx_hash: mined, from_address: anvil.accounts[0].toLowerCase() }),
    );

    // The replacement matches no filter, and is found all the same.
    const fast = await send(anvil, 1, { to: carol }, 30);
    await anvil.request("anvil_dropTransaction", lost);
    await anvil.mine();
    const settled = { ...all, [mined]: "mined 3", [slow]: `replaced 3 ${fast}` };
    await eventually(() => fates(indexer)).toEqual(settled);

    await anvil.reorg(1);
    await anvil.request("anvil_dropAllTransactions");
    await anvil.mine();
    await eventually(() => fates(indexer)).toEqual(all);

    const kept = await send(anvil, 3, { data: call(5) });
    await sql`update evm.chains set pending_check_after = '10 ms'`;
    const dropped = { [mined]: "dropped", [slow]: "dropped", [lost]: "dropped" };
    await eventually(() => fates(indexer)).toEqual({ ...dropped, [kept]: "pending" });

    await sql`update evm.chains set pending_timeout = '10 ms'`;
    await eventually(() => fates(indexer)).toEqual({ ...dropped, [kept]: "dropped" });
    await anvil.mine();
    await eventually(() => fates(indexer)).toEqual({ ...dropped, [kept]: "mined 5" });

    await sql`update evm.chains set pending_retention = '10 ms'`;
    await eventually(() => fates(indexer)).toEqual({});
    expect(await amounts(indexer)).toEqual([]);
  },
);

/** Anvil's socket, as a provider that has no pending filter and announces only hashes. */
async function serveHashesOnly(anvil: Anvil) {
  const calls: string[] = [];
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  server.on("connection", (client) => {
    const upstream = new WebSocket(anvil.wsUrl).on("error", () => {});
    // It never opens if the runner connects again after anvil has gone.
    const opened = new Promise((resolve) => upstream.once("open", resolve));
    upstream.on("message", (reply) => client.send(String(reply)));
    client.on("error", () => {}).on("close", () => upstream.terminate());
    client.on("message", async (message) => {
      const request = JSON.parse(String(message));
      for (const call of [request].flat()) {
        calls.push(call.method);
        const wantsWhole = call.method === "eth_subscribe" && call.params.length > 1;
        if (wantsWhole) call.params = ["newPendingTransactions", "refused"];
        if (call.method === "eth_newPendingTransactionFilter") call.method = "eth_unserved";
      }
      await opened;
      upstream.send(JSON.stringify(request));
    });
  });
  await once(server, "listening");
  onTestFinished(() => server.close());
  return { url: `ws://127.0.0.1:${server.address().port}`, calls };
}

test("a socket that announces only hashes is asked for each", async ({ anvil, indexer }) => {
  const { url, calls } = await serveHashesOnly(anvil);
  const runner = await listen(indexer, anvil, url, { abi });
  const hash = await send(anvil, 0, { data: call(2) });
  await eventually(() => fates(indexer)).toEqual({ [hash]: "pending" });
  expect(await amounts(indexer)).toEqual([2]);
  expect(calls.filter((method) => method === "eth_getTransactionByHash")).toHaveLength(1);

  await anvil.mine();
  await eventually(() => fates(indexer)).toEqual({ [hash]: "mined 1" });
  expect(runner.output.stderr).not.toContain("reading the mempool failed");
});

test("an announcement outlasts one failure of the database", async ({ anvil, indexer, sql }) => {
  await sql.unsafe(`
    create sequence tries;
    create function fail_once() returns trigger language plpgsql
    as $$ begin assert nextval('public.tries') > 1, 'disk full'; return new; end $$;
    create trigger fail_once before insert on evm.pending_transactions
    for each row execute function fail_once();
  `);
  const runner = await listen(indexer, anvil, anvil.url);
  const hash = await send(anvil, 0);
  await runner.waitFor(/disk full/);
  await eventually(() => fates(indexer)).toEqual({ [hash]: "pending" });
});

test("an announcement outlasts one refusal by the node", async ({ anvil, serve, indexer }) => {
  const node = await serve(anvil.node);
  node.intercept("eth_newPendingTransactionFilter", (call, next) => next({ ...call, params: [] }));
  const undo = node.intercept("eth_getTransactionByHash", () => {
    undo();
    throw new RpcFailure(-32602, "invalid params");
  });
  await listen(indexer, anvil, node.url);
  const hash = await send(anvil, 0);
  await eventually(() => fates(indexer)).toEqual({ [hash]: "pending" });
  expect(node.callsTo("eth_getTransactionByHash")).toHaveLength(2);
});

test("a forgotten filter is made again, and blocks missed while stopped are searched", async ({
  anvil,
  serve,
  indexer,
}) => {
  const node = await serve(anvil.node);
  node.intercept("eth_newPendingTransactionFilter", ({ params }, next) => {
    if (params.length > 0) throw new RpcFailure(-32602, "too many arguments, want at most 0");
    return next();
  });
  const runner = await listen(indexer, anvil, node.url);
  const polled = () => node.callsTo("eth_getFilterChanges").at(-1)?.params[0];
  const forgotten = polled();
  await anvil.request("eth_uninstallFilter", forgotten);
  await eventually(polled).not.toBe(forgotten);

  const [mined, slow] = [await send(anvil, 0), await send(anvil, 1)];
  await eventually(() => fates(indexer)).toEqual({ [mined]: "pending", [slow]: "pending" });
  await runner.kill();
  const fast = await send(anvil, 1, {}, 30);
  await anvil.mine(20);
  indexer.start();
  await eventually(() => fates(indexer)).toEqual({
    [mined]: "mined 1",
    [slow]: `replaced 1 ${fast}`,
  });

  // Mined before the filter is polled.
  await anvil.request("evm_setAutomine", true);
  const instant = await send(anvil, 2);
  await eventually(() => fates(indexer)).toMatchObject({ [instant]: "mined 21" });
});

test("watchlists, edits and deletes reach the view and the decoded tables", async ({
  anvil,
  indexer,
  sql,
}) => {
  const watch = (account: number) =>
    indexer.insert("evm.watchlist_addresses", { watchlist: "w", address: anvil.accounts[account] });
  await watch(0);
  await listen(indexer, anvil, anvil.wsUrl, { watchlist: "w", abi });
  await indexer.subscribe("everything", mempool);
  for (const account of [0, 1, 2]) await send(anvil, account, { data: call(account) });
  const cutShort = await send(anvil, 0, { data: call(7).slice(0, 20), nonce: "0x1" });
  await eventually(() => indexer.count("evm_decoded.everything")).toBe(4);
  expect(await amounts(indexer)).toEqual([0]);
  expect(await fates(indexer)).toHaveProperty(cutShort);

  await watch(1);
  await eventually(() => amounts(indexer)).toEqual([0, 1]);
  await sql`update evm.subscriptions set watchlist = null, arguments = '{"amount": {"gt": 0}}'
            where name = 'pool'`;
  expect(await amounts(indexer)).toEqual([1, 2]);

  await sql`update evm.subscriptions set dataset = 'transactions', from_block = 0 where name = 'pool'`;
  await anvil.mine();
  await eventually(() => amounts(indexer)).toEqual([1, 2]);
  await sql`delete from evm.subscriptions where name = 'everything'`;
  expect(await indexer.count("evm.pending_transactions")).toBe(0);
});

test("what the mempool cannot do is refused, or shown as a problem", async ({
  node: _,
  indexer,
  sql,
}) => {
  const refused = (columns: Json) => expect(indexer.subscribe("pool", columns)).rejects;
  await refused({ ...mempool, from_block: 5 }).toThrow("cannot use from_block");
  await refused({ ...mempool, include: ["receipts"] }).toThrow("cannot use include");
  await refused({ ...mempool, token: [token] }).toThrow("pending_transactions cannot use token");
  await refused({ include: ["pending_transactions"] }).toThrow("cannot be included");

  await indexer.subscribe("pool", mempool);
  await expect(sql`select evm.backfill('pool', 1, 2)`).rejects.toThrow("has no blocks");
  expect(await indexer.rows("select method from evm.explain('pool')")).toContainEqual({
    method: "eth_getTransactionByHash",
  });
  const { stderr } = await indexer.runUntilIdle({ code: 1 });
  expect(stderr).toContain("the mempool needs an endpoint that serves newPendingTransactions");
});
