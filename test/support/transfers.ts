import { expect } from "vitest";
import { eventually, type Indexer } from "./indexer.ts";
import type { Json, RpcServer } from "./rpc-server.ts";
import {
  type ScriptedChain,
  token,
  transfer,
  transferAbi,
  transferTopic,
} from "./scripted-chain.ts";

/** The columns of the subscription that most of these tests use. */
export const tokenTransfers = { address: [token], abi: transferAbi };

/** Mines a transfer in each of these blocks, whose value is the block's number. */
export function mineTransfers(chain: ScriptedChain, ...blocks: number[]) {
  for (const block of blocks) chain.mineAt(block, transfer(block));
}

export function range(from: number, to: number, step = 1) {
  return Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, i) => from + i * step);
}

export async function storedValues(indexer: Indexer, name = "coin") {
  const rows = await indexer.rows(`
    select value from evm_decoded.${name}_transfer order by block_number, log_index, value
  `);
  return rows.map(({ value }) => value);
}

/** Waits until a subscription's decoded rows and their logs are the chain's, and reach its head. */
export async function expectTransfersOf(chain: ScriptedChain, indexer: Indexer, name = "coin") {
  const expected = chain.logs({ address: token, topics: [transferTopic] }).map((log: Json) => ({
    block_number: Number(log.blockNumber),
    block_hash: log.blockHash,
    time: chain.timeOf(Number(log.blockNumber)),
    tx_hash: log.transactionHash,
    value: String(BigInt(log.data)),
  }));
  expect(expected).not.toEqual([]);
  await eventually(() =>
    indexer.rows(`
      select block_number, block_hash, extract(epoch from decoded.block_time) as time,
             decoded.tx_hash, value::text
      from evm_decoded.${name}_transfer as decoded
      full join evm_decoded.${name} using (block_number, log_index)
      order by block_number, log_index
    `),
  ).toEqual(expected);
  await indexer.reaches(name, chain.head);
}

/** The calls for chain data, without those that check the chain and follow its head. */
export function dataCalls(node: RpcServer) {
  return node.calls.filter(
    ({ method, params }) =>
      !["eth_chainId", "eth_blockNumber"].includes(method) &&
      !["latest", "finalized"].includes(params[0]),
  );
}
