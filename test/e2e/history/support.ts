import type { Hex } from "viem";
import { test as base, type Indexer } from "../../support/indexer.ts";
import type { RpcServer } from "../../support/rpc-server.ts";
import { alice, bob, carol, ScriptedChain } from "../../support/scripted-chain.ts";
import { withState } from "../../support/stateful-node.ts";

export const vault: Hex = "0x000000000000000000000000000000000000fa17";

/** `node` has state and trace_filter, and serves a local chain in which `vault` is a contract. */
export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  chain: ({}, use) => use(new ScriptedChain({ chainId: 31337 })),
  node: async ({ chain, serve, indexer }, use) => {
    const server = await serve(withState(chain, { contracts: [vault] }));
    await indexer.addChain(chain.chainId, server.url);
    await use(server);
  },
});

/** Mines a payment in each of these blocks, whose value is the block's number. */
export function pay(chain: ScriptedChain, from: Hex, to: Hex, ...blocks: number[]) {
  for (const block of blocks) {
    const nonce = chain
      .busyBlocks()
      .filter((number) => chain.at(number).receipts[0]?.from === from).length;
    chain.mineAt(block, { from, to, nonce, value: BigInt(block) });
  }
}

/** alice receives and pays in turn, and the vault is paid from within a call. */
export function minePast(chain: ScriptedChain, end = 200_000) {
  pay(chain, bob, alice, 700);
  pay(chain, alice, carol, 9000, 9001);
  chain.mineAt(23_456, { from: carol, to: bob, nonce: 0, calls: [{ to: vault, value: 23_456n }] });
  pay(chain, bob, alice, 55_555);
  pay(chain, bob, vault, 77_777);
  chain.mineEmpty(end - chain.head + 100);
  return { from_block: 1, to_block: end };
}

export const paid = { alice: [700, 9000, 9001, 55_555], vault: [23_456, 77_777] };

export async function blocksOf(indexer: Indexer, name: string) {
  const rows = await indexer.rows(
    `select distinct block_number from evm_decoded.${name} order by 1`,
  );
  return rows.map(({ block_number }) => block_number);
}

/** The blocks whose receipts or traces were asked for. */
export function blocksRead(node: RpcServer) {
  const reads = node.calls.filter(({ method }) => /BlockReceipts|^trace_block/.test(method));
  return [...new Set(reads.map(({ params }) => Number(params[0])))].sort((a, b) => a - b);
}
