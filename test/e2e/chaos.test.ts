import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { type Anvil, type Deployed, startAnvil } from "../support/anvil.ts";
import { tokenContract } from "../support/contracts.ts";
import { lagBehind, type Random, seededRandom, startFaultProxy } from "../support/fault-proxy.ts";
import {
  createIndexer,
  eventually,
  type Indexer,
  startPrivateIndexer,
  test,
} from "../support/indexer.ts";
import { type Json, RpcFailure, type RpcServer } from "../support/rpc-server.ts";
import { transferAbi } from "../support/scripted-chain.ts";
import { differences, snapshot } from "../support/snapshot.ts";
import { range } from "./transfers.ts";

const soak = process.env.PG_EVM_SOAK === "1";
const seed = Number(process.env.PG_EVM_CHAOS_SEED ?? (soak ? Date.now() % 1e6 : 1));
const seconds = Number(process.env.PG_EVM_CHAOS_SECONDS ?? (soak ? 600 : 10));
const patience = 90_000 + 500 * seconds;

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
    coin: { address: [coin.address], abi: transferAbi },
    payments: {
      dataset: "transactions",
      to_address: [coin.address],
      abi: "function transfer(address to, uint256 value)",
    },
    whole: { dataset: "blocks", from_block: 30, include: ["transactions", "receipts", "traces"] },
    ether: { dataset: "native_transfers", from_block: 30 },
    tokens: { dataset: "token_transfers", token: [coin.address] },
  };
  for (const [name, columns] of Object.entries(subscriptions))
    await indexer.subscribe(name, columns);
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

  await indexer.addChain(anvil.chainId);
  const providers: Awaited<ReturnType<typeof startFaultProxy>>[] = [];
  for (const [name, node] of Object.entries({
    limited: anvil.node,
    sparse: anvil.node,
    lagging: lagBehind(anvil.node, 3),
  })) {
    const random = seededRandom(seed, name);
    const provider = await startFaultProxy(node, { random, rate: soak ? 0.05 : 0.1, onFault });
    onTestFinished(provider.close);
    providers.push(provider);
    await indexer.addEndpoint(name === "sparse" ? provider.wsUrl : provider.url, { name });
  }
  limit(providers[0], onFault);
  providers[1].disable("eth_getBlockReceipts");
  // The two tracers differ in gas figures, so both runs must use the same one.
  const honest = await serve(anvil.node);
  for (const provider of [...providers, honest]) {
    provider.disable("debug_traceBlockByNumber", "debug_traceBlockByHash");
  }
  const names = await subscribe(indexer, coin);

  const runners = range(1, 3).map(() => indexer.start());
  await eventually(() => indexer.count("evm.runners"), patience).toBe(3);
  const end = Date.now() + 1000 * seconds;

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
      // A runner that had ended by itself would give its exit code instead.
      expect(await runners[index].kill("SIGKILL")).toMatchObject({ signal: "SIGKILL" });
      runners[index] = indexer.start();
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

  // Nobody helps: no restart and no evm.retry.
  for (const provider of providers) provider.calm();
  await anvil.mine();
  const head = await anvil.head();
  const tally = Object.entries(faults).map(([kind, count]) => `${count}\t${kind}\n`);
  process.stdout.write(`Faults in ${head} blocks, seed ${seed}:\n${tally.join("")}`);

  const clean = createIndexer(database);
  await clean.addChain(anvil.chainId, honest.url);
  await subscribe(clean, coin);
  await clean.runUntilIdle();
  await eventually(
    () => indexer.rows("select name, indexed_through, problem from evm.status order by name"),
    patience,
  ).toEqual(names.sort().map((name) => ({ name, indexed_through: head, problem: null })));

  expect(differences(await snapshot(indexer.sql), await snapshot(clean.sql))).toEqual([]);
  expect(await indexer.rows(`select * from evm.validate(${anvil.chainId}, 0, ${head})`)).toEqual(
    [],
  );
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
