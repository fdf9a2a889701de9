import process from "node:process";
import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { lagBehind, type Random, seededRandom } from "../../support/fault-proxy.ts";
import { eventually, test } from "../../support/indexer.ts";
import {
  addCases,
  type Case,
  differencesFromHonest,
  findings,
  restartLogIndex,
} from "../../support/odd-nodes.ts";
import type { Json } from "../../support/rpc-server.ts";
import { alice, bob, otherToken, token, transferLog } from "../../support/scripted-chain.ts";
import { range, tokenTransfers } from "../../support/transfers.ts";

const seed = Number(process.env.PG_EVM_CHAOS_SEED ?? 1);

type Fault = (items: Json[], random: Random) => Json[];

const repeat: Fault = (items, random) => [...items, ...items.filter(() => random.chance(0.5))];
const omit: Fault = (items, random) => items.filter(() => random.chance(0.6));
const misplace: Fault = (items, random) => {
  const transactionIndex = quantity(random.pick([0, 1, 99]));
  const move = (item: Json) => ({
    ...item,
    transactionIndex,
    ...(item.logs && { logs: item.logs.map(move) }),
  });
  return items.map(move);
};
const shift: Fault = (logs) =>
  logs.map((log) => ({ ...log, logIndex: quantity(Number(log.logIndex) + 1000) }));

const faults: Record<string, Fault[]> = {
  eth_getLogs: [repeat, omit, misplace, shift, () => []],
  eth_getBlockReceipts: [
    repeat,
    omit,
    misplace,
    (all) => all.map(restartLogIndex),
    (all) => all.toReversed(),
  ],
};

function corrupt({ chain, node }: Case, random: Random, told: Set<string>) {
  for (const [method, kinds] of Object.entries(faults)) {
    node.intercept(method, async (call, next) => {
      if (random.chance(0.15)) return lagBehind(chain, random.between(1, 30)).answer(call);
      let items = await next();
      for (const [index, fault] of kinds.entries()) {
        if (!items?.length || !random.chance(0.25)) continue;
        told.add(`${method} ${index}`);
        items = fault(items, random);
      }
      return items;
    });
  }
}

/** Few values and parties, so that transactions often emit the same log twice. */
function mine({ chain }: Case, random: Random, blocks: number) {
  const log = () =>
    transferLog(random.between(1, 2), {
      token: random.pick([token, token, otherToken]),
      to: random.pick([alice, bob]),
    });
  const transaction = () => ({ to: token, logs: range(1, random.between(0, 4)).map(log) });
  for (const _ of range(1, blocks)) chain.mine(...range(1, random.between(0, 3)).map(transaction));
}

const subscriptions = {
  logs: [tokenTransfers],
  included: [{ ...tokenTransfers, include: ["transactions", "receipts"] }],
  transfers: [{ dataset: "token_transfers", address: [alice] }],
  mixed: [tokenTransfers, { dataset: "blocks", include: ["minimal", "token_balances"] }],
};

test(`a node that renumbers, repeats, omits and lags gives an honest one's rows, seed ${seed}`, async ({
  indexer,
  serve,
  newDatabase,
}) => {
  const names = Object.keys(subscriptions).flatMap((name) => [name, `${name}_trusted`]);
  const cases = await addCases(indexer, serve, names, (name) => ({
    trust_bloom: name.endsWith("trusted"),
  }));
  const told = new Set<string>();
  for (const one of cases) {
    corrupt(one, seededRandom(seed, `faults of ${one.name}`), told);
    one.node.intercept("eth_call", () => "0x");
    for (const [index, columns] of subscriptions[one.name.split("_")[0]].entries()) {
      await indexer.subscribe(`${one.name}_${index}`, { ...columns, chain_id: one.chain.chainId });
    }
  }

  const behind = async () => {
    const rows = await indexer.rows(
      "select name, chain_id, indexed_through, problem from evm.status",
    );
    return rows.filter(
      (row) =>
        row.indexed_through !==
        cases.find(({ chain }) => chain.chainId === row.chain_id)?.chain.head,
    );
  };
  const traffic = seededRandom(seed, "traffic");
  indexer.start();
  for (const blocks of [0, 1, 1, 3, 40]) {
    for (const one of cases) mine(one, traffic, blocks);
    await eventually(behind).toEqual([]);
  }

  expect(told.size).toBe(Object.values(faults).flat().length);
  expect(await differencesFromHonest(indexer, cases, serve, await newDatabase())).toEqual([]);
  expect(await findings(indexer)).toEqual([]);
});
