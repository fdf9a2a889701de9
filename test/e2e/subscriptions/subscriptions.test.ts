import { pad } from "viem";
import { expect } from "vitest";
import { runCli } from "../../support/cli.ts";
import { test } from "../../support/indexer.ts";
import {
  alice,
  bob,
  carol,
  otherToken,
  ScriptedChain,
  token,
  transfer,
  transferAbi,
  transferLog,
  transferTopic,
} from "../../support/scripted-chain.ts";
import {
  expectTransfersOf,
  mineTransfers,
  storedValues,
  tokenTransfers,
} from "../../support/transfers.ts";

test("each subscription's view holds exactly its matches", async ({ chain, node: _, indexer }) => {
  chain.mineAt(1, transfer(10));
  chain.mineAt(2, transfer(20, { token: otherToken }));
  chain.mineAt(3, transfer(30, { from: bob, to: carol }));
  chain.mineAt(4, { from: carol, to: alice, value: 10n ** 18n + 1n });
  chain.mineAt(5, { from: carol, to: bob, value: 10n ** 18n, input: "0x00c0ffee" });
  chain.mineAt(6, { to: otherToken, input: "0xc0ffee", logs: [{ address: otherToken }] });
  chain.mineEmpty(200);

  const transactions = { dataset: "transactions", to_block: 10 };
  const cases: Record<string, [object, number[]]> = {
    all_logs: [{}, [1, 2, 3, 6]],
    emitter: [{ address: [token] }, [1, 3]],
    either_emitter: [{ address: [token, otherToken], topic0: [transferTopic] }, [1, 2, 3]],
    sender_topic: [{ topic1: [pad(bob)] }, [3]],
    topic_and_emitter: [{ address: [otherToken], topic2: [bob] }, [2]],
    argument: [{ abi: transferAbi, arguments: { value: { gt: "10" }, to: { in: [bob] } } }, [2]],
    period: [{ from_block: 2, to_block: 3 }, [2, 3]],
    nothing: [{ address: [carol] }, []],
    headers: [{ dataset: "blocks", from_block: 5, to_block: 8 }, [5, 6, 7, 8]],
    party: [{ ...transactions, address: [bob] }, [3, 5]],
    sender: [{ ...transactions, from_address: [carol] }, [4, 5]],
    pair: [{ ...transactions, from_address: [alice], to_address: [otherToken] }, [2, 6]],
    selector: [{ ...transactions, selector: ["0xa9059cbb"] }, [1, 2, 3]],
    rich: [{ ...transactions, min_value: 10n ** 18n + 1n }, [4]],
    mention: [{ ...transactions, input_contains: "0xC0FFEE" }, [5, 6]],
  };
  for (const [name, [columns]] of Object.entries(cases)) await indexer.subscribe(name, columns);
  await indexer.runUntilIdle();

  for (const [name, [, blocks]] of Object.entries(cases)) {
    const rows = await indexer.rows(`select block_number from evm_decoded.${name} order by 1`);
    const found = rows.map((row) => row.block_number);
    expect.soft(found, name).toEqual(blocks);
  }
  expect(await indexer.count("evm.logs")).toBe(4);
  expect(await indexer.count("evm.gaps")).toBe(0);
});

test("a log brings its transaction, its receipt and its siblings, and no others", async ({
  chain,
  node: _,
  indexer,
}) => {
  const logs = [transferLog(1, { token: otherToken }), transferLog(2)];
  const value = 2n ** 200n + 1n;
  chain.mineAt(7, transfer(9, { token: otherToken }), { nonce: 41, gasUsed: 55_555, value, logs });
  chain.mineAt(8, transfer(9, { token: otherToken }));
  chain.mineEmpty(100);
  await indexer.subscribe("coin", {
    ...tokenTransfers,
    include: ["transactions", "receipts", "logs"],
  });
  await indexer.runUntilIdle();

  const rows = await indexer.rows(`
    select tx_index, nonce, tx.value::text, gas_price, max_fee_per_gas, gas_used, success
    from evm_decoded.coin_transfer
    full join evm.transactions as tx using (chain_id, block_number, tx_index)
    full join evm.receipts using (chain_id, block_number, tx_index)
  `);
  expect(rows).toEqual([
    {
      tx_index: 1,
      nonce: 41,
      value: String(value),
      gas_price: 9,
      max_fee_per_gas: 16,
      gas_used: 55_555,
      success: true,
    },
  ]);
  expect(await indexer.rows("select log_index, address from evm.logs order by 1")).toEqual([
    { log_index: 1, address: otherToken },
    { log_index: 2, address: token },
  ]);
  expect(await storedValues(indexer)).toEqual([2]);
});

test("chains in one database keep their rows apart", async ({ chain, node: _, indexer, serve }) => {
  // Above what an integer column holds.
  const other = new ScriptedChain({ chainId: 2 ** 40, logTimestamps: true });
  await indexer.addChain(other.chainId, (await serve(other)).url);
  mineTransfers(chain, 5, 6, 300);
  mineTransfers(other, 6, 7);
  await indexer.subscribe("coin", tokenTransfers);
  await indexer.subscribe("other", { ...tokenTransfers, chain_id: other.chainId });
  await indexer.runUntilIdle();

  await expectTransfersOf(chain, indexer);
  await expectTransfersOf(other, indexer, "other");
});

test("an UPDATE ends as a fresh INSERT would", async ({ chain, node: _, indexer, sql }) => {
  chain.mineAt(10, transfer(1), transfer(2, { token: otherToken }));
  chain.mineAt(20, transfer(3), transfer(4, { token: otherToken }));
  chain.mineEmpty(200);
  await indexer.subscribe("coin", { ...tokenTransfers, from_block: 15 });
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([3]);

  await sql`update evm.subscriptions set address = array[${otherToken}], from_block = 0`;
  await indexer.runUntilIdle();
  expect(await storedValues(indexer)).toEqual([2, 4]);
  expect(await indexer.count("evm_decoded.coin")).toBe(2);
});

test("the command line alone takes an empty database to a query result", async ({
  chain,
  serve,
  newDatabase,
}) => {
  mineTransfers(chain, 3, 4);
  const { databaseUrl } = await newDatabase({ installed: false });
  const pgEvm = async (...args: string[]) => {
    const { code, stdout, stderr } = await runCli(args, { databaseUrl });
    expect(code, stderr).toBe(0);
    return stdout;
  };

  await pgEvm("run", "--rpc", (await serve(chain)).url, "--until-idle");
  await pgEvm(
    "sql",
    `insert into evm.subscriptions (name, chain_id, address, from_block, abi)
     values ('coin', ${chain.chainId}, '{${token}}', 0, '${transferAbi}')`,
  );
  await pgEvm("run", "--until-idle");
  const query = `select evm.hex("to") || '=' || sum(value) from evm_decoded.coin_transfer group by "to"`;
  expect(await pgEvm("sql", query)).toContain(`${bob}=7`);
});
