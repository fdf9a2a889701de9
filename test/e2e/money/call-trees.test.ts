import * as fc from "fast-check";
import { type Hex, parseEther, toHex } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { expect, onTestFinished } from "vitest";
import { type Anvil, startAnvil } from "../../support/anvil.ts";
import { quantity } from "../../support/block-source.ts";
import { createIndexer, eventually, test } from "../../support/indexer.ts";
import type { Json } from "../../support/rpc-server.ts";
import { digest } from "../../support/scripted-block.ts";
import { actorContract, callTrees, encodeSteps, proxyCode, type Step } from "./call-trees.ts";

const seed = Number(process.env.PG_EVM_SEED ?? 3);
const signer = privateKeyToAccount(digest("signer"));
const delegator = privateKeyToAccount(digest("delegator"));
const actors = [1, 2, 3, 4, 5, 6].map((n) => toHex(0xac7000 + n, { size: 20 }));

// The commitment and the proof of a blob of zeros are both the point at infinity.
const infinity = () => Uint8Array.from({ length: 48 }, (_, i) => (i === 0 ? 0xc0 : 0));
const blobFields = {
  blobs: [toHex(0, { size: 131_072 })],
  kzg: { blobToKzgCommitment: infinity, computeBlobKzgProof: infinity },
  maxFeePerBlobGas: 1000n,
};

/** The ways in which a self-destruct can burn, which chance alone might miss. */
const destructions: Step[] = [
  { operation: "call", target: actors[5], value: 5n, steps: [{ operation: "destroy" }] },
  { operation: "call", target: actors[5], value: 6n },
  { operation: "create", value: 8n, steps: [{ operation: "destroy", target: actors[1] }] },
  { operation: "create2", value: 9n, constructorEnds: "by_self_destruct" },
];

async function send(anvil: Anvil, transaction: Json, kind: string, actor: Hex) {
  const { client } = anvil;
  const delegation = { account: delegator, contractAddress: actor };
  const request = await client.prepareTransactionRequest({
    ...transaction,
    account: signer,
    chain: null,
    gas: 10_000_000n,
    ...(kind === "blob" && blobFields),
    ...(kind === "7702" && {
      to: delegator.address,
      authorizationList: [await client.signAuthorization(delegation)],
    }),
  });
  await anvil.request("eth_sendRawTransactionSync", await signer.signTransaction(request as Json));
}

/** Every account that the node's own traces name, with its balance at every block. */
async function nodeBalances(anvil: Anvil, blocks: number[]) {
  const traces = await Promise.all(
    blocks.map((block) => anvil.request("trace_block", quantity(block))),
  );
  const named = JSON.stringify(traces).match(/(?<=")0x[0-9a-f]{40}(?=")/g) ?? [];
  const accounts = [...new Set([...named, await anvil.request("eth_coinbase")])];
  const balances: Record<string, string> = {};
  for (const block of blocks) {
    await Promise.all(
      accounts.map(async (account) => {
        balances[`${account} ${block}`] =
          `${BigInt(await anvil.request("eth_getBalance", account, quantity(block)))}`;
      }),
    );
  }
  return { accounts, balances };
}

test.for([
  { hardfork: "shanghai", kinds: ["plain"] },
  { hardfork: "prague", kinds: ["plain", "blob", "plain", "7702"] },
])(
  "balances equal the node's after random calls and reorgs on $hardfork",
  async ({ hardfork, kinds }, { newDatabase, serve }) => {
    const anvil = await startAnvil({ flags: [`--hardfork=${hardfork}`] });
    onTestFinished(anvil.stop);
    const { address: actor } = await anvil.deploy(actorContract());
    for (const address of actors)
      await anvil.client.setCode({ address, bytecode: proxyCode(actor) });
    for (const address of [signer.address, delegator.address, ...actors])
      await anvil.client.setBalance({ address, value: parseEther("10") });
    await anvil.mine(2);
    const first = (await anvil.head()) + 1;

    const indexers = await Promise.all(
      [["trace_block"], ["debug_traceBlockByHash", "debug_traceBlockByNumber"]].map(
        async (lacking) => {
          const indexer = createIndexer(await newDatabase());
          const node = await serve(anvil.node);
          node.disable(...lacking);
          await indexer.addChain(anvil.chainId, node.url);
          await indexer.subscribe("all", { dataset: "native_balances", from_block: first });
          indexer.start();
          return indexer;
        },
      ),
    );
    const catchUp = async () => {
      const head = await anvil.head();
      await Promise.all(indexers.map((indexer) => indexer.reaches("all", head)));
      return head;
    };

    const trees = await fc.sample(callTrees([...actors, anvil.accounts[1]]), { seed, numRuns: 23 });
    for (const [i, steps] of [destructions, ...trees].entries()) {
      const transaction = { to: actors[i % 5], value: BigInt(i), data: encodeSteps(steps, actor) };
      await send(anvil, transaction, kinds[i % kinds.length], actor);
      if (i % 9 === 8) {
        await catchUp();
        await anvil.reorg(2);
      }
    }
    const head = await catchUp();

    const blocks = Array.from({ length: head - first + 2 }, (_, i) => first - 1 + i);
    const { accounts, balances } = await nodeBalances(anvil, blocks);
    for (const indexer of indexers) {
      // An account without diffs is listed nowhere, so it gets an anchor only by being named.
      await indexer.subscribe("named", {
        dataset: "native_balances",
        from_block: first,
        address: accounts,
      });
      await eventually(() => indexer.count("evm.balances where balance is not null")).toBe(
        accounts.length,
      );
      const [{ derived }] = await indexer.rows(`
      select json_object_agg(account || ' ' || block, evm.balance_at(${anvil.chainId}, account, block)::text) as derived
      from unnest('{${accounts}}'::text[]) as account, generate_series(${first - 1}, ${head}) as block`);

      expect(derived).toEqual(balances);
      expect(await indexer.count("evm.reorgs")).toBe(2);
      const reasons = await indexer.rows("select distinct reason from evm.balance_diffs");
      expect(reasons.map(({ reason }) => reason).sort()).toEqual([
        ...(kinds.includes("blob") ? ["blob_fee"] : []),
        "burn",
        "gas_fee",
        "priority_fee",
        "transfer",
      ]);
    }
  },
);
