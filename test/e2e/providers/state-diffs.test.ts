import { parseEther } from "viem";
import { expect } from "vitest";
import { quantity } from "../../support/block-source.ts";
import { test } from "../../support/indexer.ts";
import { findings } from "./odd-frames.ts";
import { delegate, signer, sweep } from "./revm-diffs.ts";

const blockTracers = ["debug_traceBlockByHash", "debug_traceBlockByNumber"];

test.for([
  { tracer: "prestateTracer", without: [], heirs: ["bob", "itself"] as const },
  {
    tracer: "prestateTracer, one by one",
    without: [...blockTracers, "trace_replayBlockTransactions"],
    heirs: ["bob", "itself"] as const,
  },
  // What a contract burns leaves no mark in its stateDiff, which would send us to the traces.
  { tracer: "stateDiff", without: [...blockTracers], heirs: ["bob"] as const },
])(
  "by $tracer, anvil's sweeps and delegations are what its state shows",
  async ({ without, heirs }, { anvil, indexer, serve }) => {
    const swept = [];
    for (const heir of heirs) {
      for (const value of [parseEther("1"), 3n]) swept.push(await sweep(anvil, value, heir));
    }
    await delegate(anvil);
    const head = await anvil.head();
    const node = await serve(anvil.node);
    node.disable(...without);
    await indexer.addChain(anvil.chainId, node.url, { balance_source: "state_diffs" });
    await indexer.subscribe("coin", { dataset: "native_balances", address: swept });
    await indexer.subscribe("state", { dataset: "blocks", include: ["transactions", "diffs"] });
    await indexer.runUntilIdle();

    let code = "0x";
    const changes = [];
    for (let block = 1; block <= head; block++) {
      for (const address of swept) {
        const [{ balance }] = await indexer.rows(
          `select evm.balance_at(${anvil.chainId}, '${address}', ${block})::text as balance`,
        );
        const expected = BigInt(await anvil.request("eth_getBalance", address, quantity(block)));
        expect(balance, `${address} at block ${block}`).toBe(`${expected}`);
      }
      const after = await anvil.request("eth_getCode", signer.address, quantity(block));
      if (after !== code) changes.push({ block_number: block, before: code, after });
      code = after;
    }
    expect(changes).toHaveLength(3);
    expect(
      await indexer.rows("select block_number, before, after from evm.code_diffs order by 1"),
    ).toEqual(changes);
    expect(await findings(indexer)).toEqual([]);
  },
);
