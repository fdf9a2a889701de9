import { pad, toEventSelector, toHex } from "viem";
import { expect } from "vitest";
import { cases, netOf } from "../e2e/money/family-cases.ts";
import { temporaryFolder } from "../support/cli.ts";
import { createIndexer, test } from "../support/indexer.ts";
import { alice, carol, ScriptedChain } from "../support/scripted-chain.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";

const weth = "0xe5d7c2a44ffddf6b295a15c148167daaaf5cf34f";
const topics = [toEventSelector("Deposit(address,uint256)"), pad(alice)];
const wrapping = { logs: [{ address: weth, topics, data: toHex(5, { size: 32 }) }] };
const odd = {
  chiado: cases.chiado_after_pectra,
  scroll: cases.scroll,
  linea: { chainId: 59144, sent: [wrapping] },
};

describeReleases((checkOut) => {
  test("its diffs and rules stay, also in an archive, until the advice is followed", async ({
    indexer: copy,
    newDatabase,
    serve,
  }) => {
    const database = await newDatabase({ installed: false });
    const old = createIndexer(database);
    const released = programIn(checkOut(), database.databaseUrl);
    await released.run("install");
    for (const [name, { chainId, sent, withdrawals, bend }] of Object.entries(odd)) {
      const chain = new ScriptedChain({ chainId });
      chain.mineBlock({ transactions: sent, withdrawals });
      chain.mineEmpty(100);
      const node = await serve(chain);
      node.disable("trace_block");
      bend?.(chain.at(1), node);
      await old.addChain(chainId, node.url, { finality_depth: 0 });
      const include = [name === "linea" ? "token_balances" : "native_balances"];
      await old.subscribe(name, { chain_id: chainId, dataset: "blocks", include, to_block: 1 });
    }
    await old.sql`insert into evm.fee_recipients values (534352, 'l1_fee', ${carol})`;
    await released.run("run", "--until-idle");
    const folder = temporaryFolder();
    await released.run("export", folder);
    const diffs = "select * from evm.balance_diffs order by chain_id, diff_index";
    const stored = await old.rows(diffs);

    await old.runUntilIdle();
    await currentProgram(copy.databaseUrl).run("import", folder);
    for (const indexer of [old, copy]) {
      expect(await indexer.rows(diffs)).toEqual(stored);
      expect(await indexer.count("evm.fee_recipients")).toBe(1);
      expect(await indexer.count("evm.chains where trust_nonce")).toBe(0);
      expect(await indexer.count("evm.status where problem ~ 'evm.apply_preset'")).toBe(3);
    }

    for (const _ of ["apply_preset", "reindex"]) {
      const advice = await old.rows(`
        select substring(problem from 'run: ([^;]*)') as statement from evm.status
        where problem ~ 'run: select'`);
      for (const { statement } of advice) await old.sql.unsafe(statement);
    }
    await old.runUntilIdle();

    expect(await old.rows("select problem from evm.status where problem is not null")).toEqual([]);
    expect(await netOf(old, 10200)).toEqual(odd.chiado.net);
    const vault = "0x5300000000000000000000000000000000000005";
    expect(await netOf(old, 534352)).toEqual({
      ...odd.scroll.net,
      [vault]: odd.scroll.net[vault] - 11,
      [carol]: odd.scroll.net[carol] + 11,
    });
    expect(await old.rows(`select reason from evm.balance_diffs where chain_id = 59144`)).toEqual([
      { reason: "mint" },
    ]);
  });
});
