import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { type Anvil, type Deployed, startAnvil } from "../../support/anvil.ts";
import { quantity } from "../../support/block-source.ts";
import { tokenContract } from "../../support/contracts.ts";
import {
  lagBehind,
  type Random,
  seededRandom,
  startFaultProxy,
} from "../../support/fault-proxy.ts";
import { addMirroredFeeds } from "../../support/feeds.ts";
import {
  createIndexer,
  eventually,
  type Indexer,
  startPrivateIndexer,
  test,
} from "../../support/indexer.ts";
import { type Json, RpcFailure, type RpcNode, type RpcServer } from "../../support/rpc-server.ts";
import { transferAbi } from "../../support/scripted-chain.ts";
import { differences, snapshot } from "../../support/snapshot.ts";
import { range } from "../../support/transfers.ts";

const soak = process.env.PG_EVM_SOAK === "1";
const seed = Number(process.env.PG_EVM_CHAOS_SEED ?? (soak ? Date.now() % 1e6 : 1));
const seconds = Number(process.env.PG_EVM_CHAOS_SECONDS ?? (soak ? 600 : 10));
const patience = 90_000 + 500 * seconds;

/** One anvil serves both. On the first, receipts are read anyway. The second has logs alone. */
const [fullChain, logsChain] = [31337, 31338];

function asChain(chainId: number, node: RpcNode): RpcNode {
  return {
    answer: (call) => (call.method === "eth_chainId" ? quantity(chainId) : node.answer(call)),
  };
}

function transact(anvil: Anvil, coin: Deployed, random: Random) {
  const [from, to] = [random.pick(anvil.accounts), random.pick(anvil.accounts)];
  const value = BigInt(random.between(1, 1000));
  const crowd = range(1, random.between(1, 45)).map(() => random.pick(anvil.accounts));
  return random.pick([
    () => anvil.write(coin, "airdrop", [crowd, value], { from }),
    () => anvil.write(coin, "airdrop", [crowd, value], { from }),
    // Some of these revert for want of tokens.
    () => anvil.write(coin, "transfer", [to, value * 50n], { from }),
    () => anvil.write(coin, "forward", [to], { from, value }),
    () => anvil.send({ from, to, value }),
    () => anvil.mine(random.between(1, 3)),
  ])();
}

/** Ordinary limits, which hold for the whole run and have to be learned. */
function limit(provider: RpcServer, onFault: (kind: string) => void) {
  provider.intercept("eth_getLogs", ({ params: [filter] }, next) => {
    if (!(filter.toBlock - filter.fromBlock >= 25)) return next();
    onFault("log range refused");
    throw new RpcFailure(-32602, "eth_getLogs is limited to a 25 block range");
  });
}

async function subscribe(indexer: Indexer, coin: Deployed) {
  const subscriptions = {
    coin: { chain_id: logsChain, address: [coin.address], abi: transferAbi },
    payments: {
      dataset: "transactions",
      to_address: [coin.address],
      abi: "function transfer(address to, uint256 value)",
    },
    whole: { dataset: "blocks", from_block: 30, include: ["transactions", "receipts", "traces"] },
    ether: { dataset: "native_transfers", from_block: 30 },
    tokens: { dataset: "token_transfers", token: [coin.address] },
  };
  for (const [name, columns] of Object.entries(subscriptions)) {
    await indexer.subscribe(name, columns);
  }
  return Object.keys(subscriptions);
}

test(`every table equals a clean run's after ${seconds} s of chaos, seed ${seed}`, {
  timeout: 1000 * seconds + 3 * patience,
}, async ({ database, serve }) => {
  const faults: Record<string, number> = {};
  const onFault = (kind: string) => {
    faults[kind] = (faults[kind] ?? 0) + 1;
  };
  // Blocks are final 16 deep, so finality moves all through the run.
  const anvil = await startAnvil({ flags: ["--slots-in-an-epoch=8"] });
  onTestFinished(anvil.stop);
  const { indexer, server, close } = await startPrivateIndexer();
  onTestFinished(close);

  const traffic = seededRandom(seed, "traffic");
  const coin = await anvil.deploy(tokenContract());
  while ((await anvil.head()) < 80) await transact(anvil, coin, traffic);

  for (const chainId of [fullChain, logsChain]) await indexer.addChain(chainId);
  const providers: Awaited<ReturnType<typeof startFaultProxy>>[] = [];
  async function provide(
    name: string,
    chainId: number,
    node: RpcNode,
    url: "url" | "wsUrl" = "url",
  ) {
    const faulty = { random: seededRandom(seed, name), rate: soak ? 0.06 : 0.12, onFault };
    const provider = await startFaultProxy(asChain(chainId, node), faulty);
    onTestFinished(provider.close);
    providers.push(provider);
    // The two tracers differ in gas figures, so both runs must use the same one.
    provider.disable(
      "debug_traceBlockByNumber",
      "debug_traceBlockByHash",
      "debug_traceTransaction",
    );
    await indexer.addEndpoint(provider[url], { chain_id: chainId, name });
    return provider;
  }
  await provide("plain", fullChain, anvil.node);
  (await provide("sparse", fullChain, anvil.node, "wsUrl")).disable("eth_getBlockReceipts");
  await provide("behind", fullChain, lagBehind(anvil.node, 3));
  limit(await provide("limited", logsChain, anvil.node), onFault);
  await provide("lagging", logsChain, lagBehind(anvil.node, 3));
  const names = await subscribe(indexer, coin);
  const feeds = await addMirroredFeeds(indexer, names);

  const runners: ReturnType<Indexer["start"]>[] = [];
  const gaveUp: string[] = [];
  let end = 0;
  function startRunner(index: number) {
    runners[index] = indexer.start();
    runners[index].exited.then(({ signal, stderr }) => {
      if (signal) return;
      // One that finds no database at its start says so and exits, for its supervisor to restart.
      if (!stderr.includes("runner started") && Date.now() < end + 15_000) startRunner(index);
      else gaveUp.push(stderr);
    });
  }
  for (const index of range(0, 2)) startRunner(index);
  await eventually(() => indexer.count("evm.runners"), patience).toBe(3);
  end = Date.now() + 1000 * seconds;

  /** Acts again and again until the end, with a pause of about `pause` ms before each. */
  async function repeat(kind: string, pause: number, act: (random: Random) => Promise<unknown>) {
    const random = seededRandom(seed, kind);
    for (;;) {
      const wait = random.between(pause / 2, pause * 1.5);
      if (Date.now() + wait > end) return;
      await sleep(wait);
      await act(random);
      if (kind !== "traffic") onFault(kind);
    }
  }
  let steps = 0;
  await Promise.all([
    repeat("traffic", 100, async (random) => {
      if (steps++ % 8 !== 1) return transact(anvil, coin, traffic);
      await anvil.reorg(random.between(1, 5));
      onFault("reorg");
    }),
    repeat("runner killed", soak ? 8000 : 3000, async (random) => {
      const index = random.between(0, runners.length - 1);
      const { signal } = await runners[index].kill("SIGKILL");
      if (signal) startRunner(index);
    }),
    repeat("Postgres restarted", soak ? 40_000 : 5000, (random) =>
      server.restart(random.pick(["fast", "immediate"] as const)),
    ),
    repeat("every endpoint down", soak ? 30_000 : 5000, async (random) => {
      await Promise.all(providers.map((provider) => provider.stop()));
      await sleep(random.between(100, soak ? 5000 : 500));
      await Promise.all(providers.map((provider) => provider.start()));
    }),
  ]);

  // Nobody calls evm.retry: the runners must get there by themselves.
  for (const provider of providers) provider.calm();
  await anvil.mine();
  const head = await anvil.head();
  const tally = Object.entries(faults).map(([kind, count]) => `${count}\t${kind}\n`);
  process.stdout.write(`Faults in ${head} blocks, seed ${seed}:\n${tally.join("")}`);

  const clean = createIndexer(database);
  for (const chainId of [fullChain, logsChain]) {
    const honest = await serve(asChain(chainId, anvil.node));
    honest.disable("debug_traceBlockByNumber", "debug_traceBlockByHash", "debug_traceTransaction");
    await clean.addChain(chainId, honest.url);
  }
  await subscribe(clean, coin);
  await clean.runUntilIdle();
  await eventually(
    () => indexer.rows("select name, indexed_through, problem from evm.status order by name"),
    patience,
  ).toEqual(names.sort().map((name) => ({ name, indexed_through: head, problem: null })));

  expect(gaveUp).toEqual([]);
  await feeds.expectEqualToTables();
  expect(differences(await snapshot(indexer.sql), await snapshot(clean.sql))).toEqual([]);
  expect(
    await indexer.rows(
      `select found.* from evm.chains, evm.validate(chains.chain_id, 0, ${head}) as found`,
    ),
  ).toEqual([]);
  const logs = await anvil.request("eth_getLogs", { fromBlock: "0x0" });
  expect(
    await indexer.rows(`
        select tx_hash, value from evm_decoded.coin_transfer order by block_number, log_index
      `),
  ).toEqual(logs.map((log: Json) => ({ tx_hash: log.transactionHash, value: Number(log.data) })));
  expect(Object.keys(faults)).toEqual(
    expect.arrayContaining(["reorg", "runner killed", "Postgres restarted"]),
  );
});
