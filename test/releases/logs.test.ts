import { expect } from "vitest";
import { quantity } from "../support/block-source.ts";
import { createIndexer, test } from "../support/indexer.ts";
import { addCases, bend, bendReceipts, type Case, restartLogIndex } from "../support/odd-nodes.ts";
import type { Json } from "../support/rpc-server.ts";
import { otherToken, token, transfer, transferLog } from "../support/scripted-chain.ts";
import { differences, snapshot } from "../support/snapshot.ts";
import { tokenTransfers } from "../support/transfers.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";

const minimal = { dataset: "blocks", include: ["minimal"] };

type Damage = { chain?: Json; subscription: Json; fault: (of: Case) => void; found: string[] };

const damages: Record<string, Damage> = {
  doubled: {
    subscription: { ...tokenTransfers, include: ["receipts"] },
    fault: ({ node }) => bendReceipts(node, restartLogIndex),
    found: ["log_numbering"],
  },
  in_no_transaction: {
    subscription: { ...tokenTransfers, include: ["transactions"] },
    fault: ({ node }) =>
      bend(node, "eth_getLogs", (logs) =>
        logs.map((log: Json) => ({ ...log, transactionIndex: "0x63" })),
      ),
    found: ["missing_include"],
  },
  receipt_omitted: {
    chain: { receipts_optional: true },
    subscription: minimal,
    fault: ({ node }) => bend(node, "eth_getBlockReceipts", (all) => all.slice(0, 2)),
    found: ["count"],
  },
  milliseconds: {
    subscription: minimal,
    fault({ node }) {
      const finer = (time: string) => quantity(BigInt(time) * 1000n);
      bend(node, "eth_getBlockByNumber", (block) => ({
        ...block,
        timestamp: finer(block.timestamp),
      }));
    },
    found: ["block_time"],
  },
};

describeReleases((checkOut) => {
  test("what it made of odd logs and headers is found, and a reindex mends it", async ({
    indexer: fresh,
    newDatabase,
    serve,
  }) => {
    const database = await newDatabase({ installed: false });
    const old = createIndexer(database);
    const released = programIn(checkOut(), database.databaseUrl);
    await released.run("install");

    const cases = await addCases(old, serve, Object.keys(damages), (name) => ({
      ...damages[name].chain,
    }));
    for (const one of cases) {
      const { name, chain } = one;
      const logs = [1, 2, 3].map((value) => transferLog(value, { token: otherToken }));
      chain.mine(transfer(5), transfer(7), { to: token, logs });
      chain.mineEmpty(100);
      damages[name].fault(one);
      await fresh.addChain(chain.chainId, (await serve(chain)).url, damages[name].chain);
      const block = { chain_id: chain.chainId, from_block: 1, to_block: 1 };
      for (const indexer of [old, fresh]) {
        await indexer.subscribe(name, { ...damages[name].subscription, ...block });
      }
    }
    await Promise.all([released.run("run", "--until-idle"), fresh.runUntilIdle()]);

    const kindsFound = async ({ chain }: Case) =>
      (await old.rows(`select distinct kind from evm.validate(${chain.chainId}) order by 1`)).map(
        ({ kind }) => kind,
      );
    await currentProgram(database.databaseUrl).run("install");
    for (const one of cases) {
      expect.soft(await kindsFound(one), one.name).toEqual(damages[one.name].found);
    }

    // The nodes are as odd as before.
    await old.sql`select evm.reindex(name, 1, 1) from evm.subscriptions`;
    await old.runUntilIdle();
    for (const one of cases) expect.soft(await kindsFound(one), one.name).toEqual([]);
    expect(differences(await snapshot(old.sql), await snapshot(fresh.sql))).toEqual([]);
  });
});
