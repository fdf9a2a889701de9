import { parseEther } from "viem";
import { expect } from "vitest";
import { addChain, cases, deletions, findings } from "../e2e/providers/odd-frames.ts";
import { delegate, sweep } from "../e2e/providers/revm-diffs.ts";
import { createIndexer, type Indexer, test } from "../support/indexer.ts";
import type { Json } from "../support/rpc-server.ts";
import { alice, bob, carol } from "../support/scripted-chain.ts";
import { differences, snapshot } from "../support/snapshot.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";

const whole = (...include: string[]) => ({ dataset: "blocks", include });
const fromState = { balance_source: "state_diffs" };

/** A case, the subscriptions that store it, in turn, and what evm.validate must then find. */
const damages: [Json, Json[], string[]][] = [
  [cases.zksync, [{ dataset: "native_transfers" }], ["transfer evm.native_transfers"]],
  [cases.zksync, [{ dataset: "traces", from_address: [bob] }], ["transfer evm.traces"]],
  [cases.invalid_frames, [whole("extra")], ["derived evm.native_transfers"]],
  [
    cases.failure_in_the_receipt_only,
    [{ dataset: "native_transfers", address: [alice] }, { dataset: "receipts" }],
    ["transfer evm.native_transfers"],
  ],
  [
    cases.failed_retryable,
    [{ dataset: "native_transfers" }, whole("minimal")],
    ["transfer evm.native_transfers"],
  ],
  [deletions.failed, [whole("receipts", "diffs")], ["state_diff evm.state_diffs"]],
  [deletions.reverted_within, [whole("traces", "diffs")], ["state_diff evm.state_diffs"]],
  [
    { ...deletions.failed, chain: fromState },
    [{ dataset: "native_balances", address: [bob, carol] }, whole("minimal")],
    ["state_diff evm.balance_diffs"],
  ],
];

describeReleases((checkOut) => {
  test("what it made of odd frames and state diffs is found, and a reindex mends it", async ({
    anvil,
    indexer: fresh,
    newDatabase,
    serve,
  }) => {
    const database = await newDatabase({ installed: false });
    const old = createIndexer(database);
    const released = programIn(checkOut(), database.databaseUrl);
    await released.run("install");
    const both = (act: (indexer: Indexer) => Promise<unknown>) =>
      Promise.all([old, fresh].map(act));

    await sweep(anvil, parseEther("1"), "bob");
    await delegate(anvil);
    await both((indexer) => indexer.addChain(anvil.chainId, anvil.url, fromState));
    const onAnvil = { chain_id: anvil.chainId, to_block: await anvil.head() };
    const planned = [[{ ...onAnvil, ...whole("transactions", "diffs", "native_balances") }]];
    for (const [odd, subscriptions] of damages) {
      const { block, node } = await addChain(old, serve, odd);
      await fresh.addChain(block.chain_id, node.url, odd.chain);
      planned.push(subscriptions.map((columns) => ({ ...block, ...columns })));
    }
    for (const turn of [0, 1]) {
      for (const [index, { [turn]: columns }] of planned.entries()) {
        if (columns) await both((indexer) => indexer.subscribe(`s_${index}_${turn}`, columns));
      }
      await Promise.all([released.run("run", "--until-idle"), fresh.runUntilIdle()]);
    }

    await currentProgram(database.databaseUrl).run("install");
    expect(await findings(old)).toEqual([
      "state_diff evm.balance_diffs",
      "state_diff evm.state_diffs",
      ...damages.flatMap(([, , found]) => found),
    ]);
    expect(await old.rows(`select block_number from evm.validate(${anvil.chainId})`)).toEqual(
      [2, 2, 3].map((block_number) => ({ block_number })),
    );

    await old.sql`select evm.reindex(name, 0, to_block) from evm.subscriptions`;
    await old.runUntilIdle();
    expect(await findings(old)).toEqual([]);
    expect(differences(await snapshot(old.sql), await snapshot(fresh.sql))).toEqual([]);
  });
});
