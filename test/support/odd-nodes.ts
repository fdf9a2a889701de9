import { quantity } from "./block-source.ts";
import { createIndexer, type Indexer } from "./indexer.ts";
import type { Json, RpcServer, serveRpc } from "./rpc-server.ts";
import { ScriptedChain } from "./scripted-chain.ts";
import { differences, snapshot } from "./snapshot.ts";

export const allOnes = `0x${"f".repeat(512)}`;

/** Changes each result of a method. */
export function bend(
  node: RpcServer,
  method: string,
  change: (result: Json, params: Json[]) => Json,
) {
  return node.intercept(method, async ({ params }, next) => {
    const result = await next();
    return result === null ? null : change(result, params);
  });
}

/** Changes each receipt, whether it comes with its block's or alone. */
export function bendReceipts(node: RpcServer, change: (receipt: Json) => Json) {
  bend(node, "eth_getBlockReceipts", (receipts) => receipts.map(change));
  bend(node, "eth_getTransactionReceipt", change);
}

export const restartLogIndex = (receipt: Json) => ({
  ...receipt,
  logs: receipt.logs.map((log: Json, index: number) => ({ ...log, logIndex: quantity(index) })),
});

export type Case = { name: string; chain: ScriptedChain; node: RpcServer };

/** A chain and a node for each name, so that one runner can be tried on them all at once. */
export async function addCases(
  indexer: Indexer,
  serve: typeof serveRpc,
  names: string[],
  columns: (name: string) => Record<string, Json> = () => ({}),
) {
  const cases: Case[] = [];
  for (const [index, name] of names.entries()) {
    const chain = new ScriptedChain({ chainId: 880_000 + index, logTimestamps: true });
    const node = await serve(chain);
    await indexer.addChain(chain.chainId, node.url, columns(name));
    cases.push({ name, chain, node });
  }
  return cases;
}

/** How an indexer's rows differ from those that its subscriptions get from honest nodes. */
export async function differencesFromHonest(
  indexer: Indexer,
  cases: Case[],
  serve: typeof serveRpc,
  database: Parameters<typeof createIndexer>[0],
) {
  const honest = createIndexer(database);
  for (const { chain } of cases) await honest.addChain(chain.chainId, (await serve(chain)).url);
  for (const row of await indexer.rows("table evm.subscriptions")) {
    await honest.insert("evm.subscriptions", row);
  }
  await honest.runUntilIdle();
  return differences(await snapshot(indexer.sql), await snapshot(honest.sql));
}

export const findings = (indexer: Indexer) =>
  indexer.rows("select chain_id, found.* from evm.chains, evm.validate(chain_id) as found");
