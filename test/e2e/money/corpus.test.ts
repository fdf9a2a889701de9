import fs from "node:fs";
import { slice } from "viem";
import { describe, expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import {
  corpusCases,
  corpusNode,
  lacksCorpus,
  readCase,
  readExpected,
  recorded,
} from "../../support/corpus.ts";
import { createIndexer, type Indexer, test } from "../../support/indexer.ts";
import { sharedPath } from "../../support/requirements.ts";
import type { Json, RpcNode, serveRpc } from "../../support/rpc-server.ts";
import { ScriptedChain } from "../../support/scripted-chain.ts";
import { completedNode, tracedByLogs } from "./completed-node.ts";

type Fixtures = { indexer: Indexer; serve: typeof serveRpc };

/** Indexes cases with one runner. Each is its own chain, with the rules of its real one. */
async function index({ indexer, serve }: Fixtures, names: string[], columns: Json) {
  for (const [chainId, alike] of Map.groupBy(names.map(readCase), (found) => found.chain_id)) {
    const node = corpusNode(
      alike.map(({ name }) => name),
      { finalized: true },
    );
    await indexer.addChain(chainId, (await serve(node)).url);
    for (const { blocks } of alike) {
      const range = { chain_id: chainId, from_block: blocks[0], to_block: blocks.at(-1) };
      await indexer.subscribe(`case_${chainId}_${blocks[0]}`, { ...range, ...columns });
    }
  }
  await indexer.runUntilIdle();
}

function rowsOf(name: string) {
  const { chain_id, blocks } = readCase(name);
  return `chain_id = ${chain_id} and block_number between ${blocks[0]} and ${blocks.at(-1)}`;
}

/** Adds up amounts by key, and leaves out those that cancel. */
function net(entries: [string, bigint | string][]) {
  const totals = new Map<string, bigint>();
  for (const [key, amount] of entries) totals.set(key, (totals.get(key) ?? 0n) + BigInt(amount));
  return Object.fromEntries([...totals].filter(([, total]) => total !== 0n));
}

async function netDiffs(indexer: Indexer, key: string, condition: string) {
  const rows = await indexer.rows(
    `select ${key} as key, amount::text from evm.balance_diffs where ${condition}`,
  );
  return net(rows.map((row) => [row.key, row.amount]));
}

async function indexBlock(indexer: Indexer, url: string, block: number, columns: Json, chain = {}) {
  await indexer.addChain(1, url, chain);
  await indexer.subscribe("block", { from_block: block, to_block: block, ...columns });
  await indexer.runUntilIdle();
}

describe.skipIf(lacksCorpus())("recorded blocks", () => {
  test("every frame is stored", async ({ indexer, serve }) => {
    const cases = corpusCases("debug_traceBlockByNumber").filter(
      ({ complete, methods }) => complete && !methods.includes("trace_block"),
    );
    await index(
      { indexer, serve },
      cases.map(({ name }) => name),
      { dataset: "traces" },
    );

    expect(cases.length).toBeGreaterThan(20);
    for (const { name, counts } of cases) {
      expect(await indexer.count(`evm.traces where ${rowsOf(name)}`), name).toBe(counts.traces);
    }
  });

  test("parity frames are stored, and rewards end at the Merge", async ({ indexer, serve }) => {
    const name = "mainnet-15537393-15537394";
    await index({ indexer, serve }, [name], {
      dataset: "blocks",
      include: ["traces", "native_balances"],
    });

    const [reward] = recorded(name, "trace_block")
      .flat()
      .filter(({ type }) => type === "reward");
    expect(await indexer.count("evm.traces")).toBe(readCase(name).counts.traces);
    expect(
      await netDiffs(indexer, "block_number || evm.hex(address)", "reason like '%reward'"),
    ).toEqual({
      [reward.blockNumber + reward.action.author]: BigInt(reward.action.value),
    });
  });

  test("native diffs equal the Rosetta operations", async ({ indexer, serve }) => {
    const names = corpusCases()
      .filter(({ name }) => readExpected(name, /rosetta/))
      .map(({ name }) => name);
    await index({ indexer, serve }, names, { dataset: "blocks", include: ["native_balances"] });

    expect(names).toHaveLength(9);
    for (const name of names) {
      const { chain_id, blocks } = readCase(name);
      for (const block of blocks) {
        const expected = readExpected(name, new RegExp(`rosetta_block(_${block})?\\.`));
        const operations = (expected.block ?? expected).transactions
          .flatMap((transaction: Json) => transaction.operations ?? [])
          .filter(
            ({ status, amount }: Json) =>
              status === "SUCCESS" && /^(ETH|MATIC)$/.test(amount?.currency.symbol),
          );
        const condition = `chain_id = ${chain_id} and block_number = ${block}`;
        expect(operations.length, name).toBeGreaterThan(0);
        expect(await netDiffs(indexer, "evm.hex(address)", condition), name).toEqual(
          net(
            operations.map(({ account, amount }: Json) => [
              account.address.toLowerCase(),
              amount.value,
            ]),
          ),
        );
      }
    }
  });

  test("on Polygon, diffs lead from each balance in the node's logs to the next", async ({
    indexer,
    serve,
  }) => {
    const names = ["polygon-20000000", "polygon-38102393", "polygon-50000000"];
    const nodes = names.map((name) =>
      name.endsWith("50000000") ? tracedByLogs(name) : corpusNode(name),
    );
    for (const [at, name] of names.entries()) {
      const [block] = readCase(name).blocks;
      await indexer.addChain(137, (await serve(nodes[at])).url, { finality_depth: 0 });
      const range = { chain_id: 137, from_block: block, to_block: block };
      await indexer.subscribe("all", { dataset: "blocks", include: ["native_balances"], ...range });
      await indexer.runUntilIdle();

      const diffs = await indexer.rows(`
        select tx_index, address, amount::text from evm.balance_diffs where block_number = ${block}`);
      // A fee log has the balances from before its transaction.
      const openings = new Map<string, Set<bigint>>();
      let compared = 0;
      for (const [index, { logs }] of recorded(name, "eth_getBlockReceipts")[0].entries()) {
        const log = logs.find(({ topics }) => topics[0]?.startsWith("0x4dfe1bbb"));
        for (const side of log ? [1, 2] : []) {
          const address = `0x${log.topics[side + 1].slice(-40)}`;
          const before = BigInt(slice(log.data, 32 * side, 32 * side + 32));
          const gained = diffs
            .filter((diff) => diff.address === address && diff.tx_index < index)
            .reduce((sum, { amount }) => sum + BigInt(amount), 0n);
          compared += Number(openings.has(address));
          openings.set(address, (openings.get(address) ?? new Set()).add(before - gained));
        }
      }
      expect(compared, name).toBeGreaterThan(60);
      expect(
        [...openings].filter(([, found]) => found.size > 1),
        name,
      ).toEqual([]);
      await indexer.sql`select evm.rollback(137, -1)`;
      await indexer.sql`delete from evm.subscriptions`;
      await indexer.sql`delete from evm.chains`;
    }
  });

  test.for(["rules", "state_diffs"])(
    "native diffs from %s equal each transaction's stateDiff",
    async (source, { indexer, serve }) => {
      const name = "mainnet-10000000";
      const { url } = await serve(completedNode(name, "parity"));
      const columns = { dataset: "blocks", include: ["native_balances"] };
      await indexBlock(indexer, url, 10_000_000, columns, { balance_source: source });

      const replays = recorded(name, "trace_replayBlockTransactions").find(
        ([first]) => first.stateDiff,
      );
      const changes = replays.flatMap(({ stateDiff, transactionHash }: Json) =>
        Object.entries<Json>(stateDiff).map(([address, { balance }]) => [
          transactionHash + address,
          BigInt(balance["*"]?.to ?? balance["+"] ?? 0) -
            BigInt(balance["*"]?.from ?? balance["-"] ?? 0),
        ]),
      );
      expect(changes.length).toBeGreaterThan(300);
      expect(
        await netDiffs(indexer, "evm.hex(tx_hash) || evm.hex(address)", "tx_hash is not null"),
      ).toEqual(net(changes));
    },
  );

  test("token transfers equal what other tools published", async ({ indexer, serve }) => {
    const names = corpusCases()
      .map(({ name }) => name)
      .filter((name) => readExpected(name, /token_transfers/));
    await index({ indexer, serve }, names, { dataset: "token_transfers" });

    expect(names).toHaveLength(8);
    for (const name of names) {
      const expected = readExpected(name, /token_transfers/).map((row: Json) =>
        [
          row.log_index ?? row.logIndex ?? 0,
          row.token_address ?? row.tokenAddress,
          row.from_address ?? row.fromAddress,
          row.to_address ?? row.toAddress,
          row.erc721?.tokenId ?? row.value,
        ].join(" "),
      );
      // Those tools know neither ERC-1155 nor wrappers.
      const rows = await indexer.rows(`
        select concat_ws(' ', log_index, evm.hex(token), evm.hex(from_address), evm.hex(to_address),
                         coalesce(token_id, value)) as line
        from evm.token_transfers
        join evm.chains using (chain_id)
        where ${rowsOf(name)} and standard <> 'erc1155'
          and not (evm.hex(token) = any (wrappers) and evm.address(repeat('00', 20)) in (from_address, to_address))`);
      expect(rows.map(({ line }) => line).sort(), name).toEqual(expected.sort());
    }
  });

  test.for(["mainnet-1000000", "mainnet-1000690", "mainnet-1000895"])(
    "%s gives the same transfers and contracts in both dialects",
    async (name, { newDatabase, serve }) => {
      const [parity, geth] = await Promise.all(
        (["parity", "geth"] as const).map(async (dialect) => {
          const indexer = createIndexer(await newDatabase());
          const { url } = await serve(completedNode(name, dialect));
          const include = ["native_transfers", "contracts"];
          await indexBlock(indexer, url, readCase(name).blocks[0], { dataset: "blocks", include });
          return {
            transfers: await indexer.rows(
              "select * from evm.native_transfers order by tx_index, trace_address",
            ),
            contracts: await indexer.rows("select * from evm.contracts order by trace_index"),
          };
        }),
      );
      expect(parity.transfers.length).toBeGreaterThan(0);
      expect(geth).toEqual(parity);
    },
  );

  test("a self-destruct traced without its amount is refused", async ({ indexer, serve }) => {
    await indexer.addChain(1, (await serve(completedNode("mainnet-1011973", "geth"))).url);
    await indexer.subscribe("moves", {
      dataset: "native_transfers",
      from_block: 1011973,
      to_block: 1011973,
    });
    indexer.start();

    await expect.poll(async () => (await indexer.status("moves")).problem).toMatch(/self-destruct/);
    expect(await indexer.count("evm.native_transfers")).toBe(0);
  });

  test("the DAO fork drains the published accounts", async ({ indexer, serve }) => {
    const { block, transfers } = JSON.parse(
      fs.readFileSync(sharedPath("corpus", "mainnet-dao-fork-transfers.json"), "utf8"),
    );
    const chain: RpcNode & ScriptedChain = new ScriptedChain({ chainId: 1 });
    chain.mineAt(block);
    const node = await serve(chain);
    node.intercept("eth_getBalance", () => quantity(0));
    await indexBlock(indexer, node.url, block, { dataset: "native_balances" });

    expect(await netDiffs(indexer, "evm.hex(address)", "reason = 'dao_fork'")).toEqual(
      net(
        transfers.flatMap(({ from, to, value }: Json) => [
          [from, -BigInt(value)],
          [to, value],
        ]),
      ),
    );
  });
});
