import { expect } from "vitest";
import { temporaryFolder } from "../support/cli.ts";
import { createIndexer, test } from "../support/indexer.ts";
import { createRoles, listPrivileges, wideDefaults } from "../support/privileges.ts";
import { RpcFailure } from "../support/rpc-server.ts";
import { transferAbi } from "../support/scripted-chain.ts";
import { mineTransfers } from "../support/transfers.ts";
import { currentProgram, programIn } from "./program.ts";
import { describeReleases } from "./releases.ts";

describeReleases((checkOut) => {
  test.for(["kept", "dropped"])(
    "an upgrade takes back what default privileges gave, when they were %s, and says so",
    async (fate, { newDatabase, databaseUrl }) => {
      const [web, reader, analyst] = await createRoles(databaseUrl, "web", "reader", "analyst");
      const setUp = `
        insert into evm.chains (chain_id) values (1);
        insert into evm.subscriptions (name, chain_id, abi) values ('coin', 1, '${transferAbi}');
        select evm.grant_read('${reader}');
        grant select on evm.logs, evm_decoded.coin to ${analyst}`;
      const [leaky, fresh] = [await newDatabase({ installed: false }), await newDatabase()];
      await leaky.sql.unsafe(`
        ${wideDefaults(`${web}, ${reader}`)}
        alter default privileges revoke execute on functions from public;
        alter default privileges revoke usage on types from public`);
      await programIn(checkOut(), leaky.databaseUrl).run("sql", setUp);
      if (fate === "dropped") {
        await leaky.sql.unsafe(
          wideDefaults(`${web}, ${reader}`)
            .replace(/grant (all on \w+) to/g, "revoke $1 from")
            .replaceAll(" with grant option", ""),
        );
      }

      const { code, stderr } = await currentProgram(leaky.databaseUrl).start("install").exited;
      expect(code, stderr).toBe(0);
      await fresh.sql.unsafe(setUp);
      expect(await listPrivileges(leaky.databaseUrl)).toEqual(
        await listPrivileges(fresh.databaseUrl),
      );
      const said = stderr.split("\n").find((line) => line.includes(`revoked from role ${web}`));
      expect(said).toMatch(/EXECUTE on \d+ functions.*replace any keys/);
      expect(said).toContain(`${reader} as a reader`);
      expect(stderr).toContain("revoked from role public");
      expect(stderr).not.toContain(analyst);
    },
  );

  test("an upgrade removes a host's key from names, the bill and errors", async ({
    chain,
    serve,
    newDatabase,
  }) => {
    const [key, formerKey] = ["x7k2m9q4w8z1", "f3a9c1e7b5d2"];
    const database = await newDatabase({ installed: false });
    const { sql, databaseUrl } = database;
    const [indexer, released] = [createIndexer(database), programIn(checkOut(), databaseUrl)];
    mineTransfers(chain, 5);
    const node = await serve(chain);
    node.intercept("eth_getLogs", () => {
      throw new RpcFailure(-32000, `no luck at ${key}.rpc.node.test`);
    });
    await released.run("install");
    await indexer.addChain(chain.chainId);
    // The names that their hosts would give, while the node is reached on loopback.
    await indexer.addEndpoint(node.url, { name: `${key}.rpc.node.test` });
    await indexer.addEndpoint("https://rpc.node.test", { enabled: false });
    await indexer.subscribe("coin");
    const runner = released.start("run");
    await runner.waitFor(/job failed/);
    await expect.poll(async () => (await indexer.status("coin")).problem).toContain(key);
    await runner.kill();
    await sql`insert into evm_private.rpc_calls values (1, ${`${formerKey}.node.test-2`}, 'm', 3, 0)`;
    const [bill] = await indexer.rows("select sum(calls) from evm.rpc_usage");

    const { stderr } = await currentProgram(databaseUrl).start("install").exited;
    expect(stderr).toContain("is now called 127.0.0.1");
    const seen = [stderr, await indexer.rows("select * from evm_private.metrics()")];
    for (const { name } of await sql`
      select oid::regclass::text as name from pg_class
      where relnamespace = 'evm'::regnamespace and relkind in ('r', 'v')`) {
      seen.push(await indexer.rows(`table ${name}`));
    }
    expect(JSON.stringify(seen)).not.toMatch(new RegExp(`${key}|${formerKey}`));
    expect(JSON.stringify(seen)).toContain("no luck at ***.rpc.node.test");
    expect(await indexer.rows("select sum(calls) from evm.rpc_usage")).toEqual([bill]);
  });

  test("lists past today's limits survive an upgrade, edits and an archive", async ({
    chain,
    serve,
    newDatabase,
  }) => {
    const database = await newDatabase({ installed: false });
    const [indexer, copy] = [createIndexer(database), await newDatabase()];
    mineTransfers(chain, 5);
    chain.mineEmpty(200);
    await programIn(checkOut(), database.databaseUrl).run("install");
    await indexer.addChain(chain.chainId, (await serve(chain)).url);
    const value = Array.from({ length: 2001 }, (_, index) => index);
    await indexer.subscribe("coin", { abi: transferAbi, arguments: { value }, to_block: 9 });

    await indexer.runUntilIdle();
    await indexer.sql`update evm.subscriptions set priority = 1, include = '{blocks}'`;
    await expect(
      indexer.sql`update evm.subscriptions set arguments = arguments || '{"value": {"in": [1]}}'
                  || jsonb_build_object('to', arguments -> 'value')`,
    ).rejects.toThrow("which is the limit");
    await indexer.runUntilIdle();

    const folder = temporaryFolder();
    await currentProgram(database.databaseUrl).run("export", folder);
    await currentProgram(copy.databaseUrl).run("import", folder);
    expect(await createIndexer(copy).count("evm_decoded.coin_transfer")).toBe(1);
  });
});
