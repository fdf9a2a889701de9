import { expect } from "vitest";
import {
  type CorpusCase,
  corpusCases,
  corpusNode,
  lacksCorpus,
  readCase,
  readExpected,
  recorded,
} from "../../support/corpus.ts";
import { type Indexer, test } from "../../support/indexer.ts";
import type { Json } from "../../support/rpc-server.ts";
import { transferAbi, transferTopic } from "../../support/scripted-chain.ts";

const skip = lacksCorpus();
const cases = corpusCases("eth_getBlockByNumber", "eth_getBlockReceipts");

const nameOf = (found: CorpusCase) => found.name.replaceAll("-", "_");
const periodOf = ({ blocks }: CorpusCase) => ({ from_block: blocks[0], to_block: blocks.at(-1) });
const camelCase = (name: string) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());

/** The columns of each table that hold a field as it is: bytes, or a number. */
const columns = {
  blocks: {
    bytes: `hash parent_hash miner nonce mix_hash extra_data logs_bloom state_root transactions_root
      receipts_root withdrawals_root parent_beacon_block_root requests_hash sha3_uncles uncles`,
    numbers: `block_number gas_used gas_limit blob_gas_used excess_blob_gas size base_fee_per_gas
      difficulty total_difficulty`,
  },
  transactions: {
    bytes: `tx_hash block_hash from_address to_address input blob_versioned_hashes`,
    numbers: `block_number tx_index value nonce gas gas_price max_fee_per_gas
      max_priority_fee_per_gas max_fee_per_blob_gas v`,
  },
  receipts: {
    bytes: "tx_hash contract_address root",
    numbers: `block_number tx_index gas_used cumulative_gas_used blob_gas_used blob_gas_price l1_fee
      l1_gas_used l1_gas_price`,
  },
  logs: {
    bytes: "tx_hash block_hash address topic0 topic1 topic2 topic3 data",
    numbers: "block_number tx_index log_index",
  },
};

function fieldOf(item: Json, column: string) {
  const renamed: Record<string, Json> = {
    block_number: item.blockNumber ?? item.number,
    tx_index: item.transactionIndex,
    tx_hash: item.transactionHash ?? item.hash,
    from_address: item.from,
    to_address: item.to,
    ...Object.fromEntries([0, 1, 2, 3].map((i) => [`topic${i}`, item.topics?.[i]])),
  };
  return renamed[column] ?? item[camelCase(column)] ?? null;
}

/** Compares a table's rows with the recorded items, and returns the rows whole. */
async function expectRows(indexer: Indexer, found: CorpusCase, table: string, items: Json[]) {
  const kinds = columns[table as keyof typeof columns];
  const [bytes, numbers] = [kinds.bytes.split(/\s+/), kinds.numbers.split(/\s+/)];
  const order = { blocks: "hash", logs: "log_index" }[table] ?? "tx_index";
  const source = `evm.${table} as stored
    where chain_id = ${found.chain_id} and block_number in (${found.blocks})
    order by stored.block_number, stored.${order}`;

  const expected = items.map((item) => {
    const decimal = (field: Json) => (field === null ? null : String(BigInt(field)));
    return Object.fromEntries([
      ...bytes.map((column) => [column, fieldOf(item, column)]),
      ...numbers.map((column) => [column, decimal(fieldOf(item, column))]),
    ]);
  });
  const selected = [...bytes, ...numbers.map((column) => `${column}::text`)];
  expect
    .soft(await indexer.rows(`select ${selected} from ${source}`), `${found.name} ${table}`)
    .toEqual(expected);
  return indexer.rows(`select *, extract(epoch from block_time) as time from ${source}`);
}

test.skipIf(skip)("every recorded block is stored as recorded", async ({ indexer, serve }) => {
  expect(cases.length).toBeGreaterThan(30);
  for (const [chainId, group] of Map.groupBy(cases, (found) => found.chain_id)) {
    await indexer.addChain(chainId, (await serve(corpusNode(group.map(({ name }) => name)))).url);
    for (const found of group) {
      await indexer.subscribe(nameOf(found), {
        chain_id: chainId,
        dataset: "blocks",
        include: ["transactions", "receipts", "logs", "withdrawals"],
        ...periodOf(found),
      });
    }
  }
  await indexer.runUntilIdle();
  expect(await indexer.rows("select odd.* from evm.chains, evm.validate(chain_id) as odd")).toEqual(
    [],
  );

  for (const found of cases) {
    const blocks = recorded(found.name, "eth_getBlockByNumber");
    const transactions = blocks.flatMap((block) => block.transactions);
    const receipts = recorded(found.name, "eth_getBlockReceipts").flat();
    // On Cronos a log counts only the transactions that ran. Its receipt has the body's index.
    const logs = receipts.flatMap(({ logs, transactionIndex }) =>
      logs.map((log) => ({ ...log, transactionIndex })),
    );
    const stored = {
      blocks: await expectRows(indexer, found, "blocks", blocks),
      transactions: await expectRows(indexer, found, "transactions", transactions),
      receipts: await expectRows(indexer, found, "receipts", receipts),
      logs: await expectRows(indexer, found, "logs", logs),
    };
    const check = (actual: unknown) => expect.soft(actual, found.name);

    for (const table of ["transactions", "receipts", "logs"] as const) {
      check(stored[table].length).toBe(found.counts[table]);
    }
    const times = new Map(blocks.map((block) => [Number(block.number), Number(block.timestamp)]));
    const rows = Object.values(stored).flat();
    check(rows.filter((row) => row.time !== times.get(row.block_number))).toEqual([]);
    check(stored.blocks).toMatchObject(
      blocks.map((block) => ({ transaction_count: block.transactions.length })),
    );
    check(stored.transactions).toMatchObject(
      transactions.map((sent) => ({
        type: Number(sent.type ?? 0),
        access_list: sent.accessList ?? null,
        authorization_list: sent.authorizationList ?? null,
        ...(sent.sourceHash && { extra: { sourceHash: sent.sourceHash } }),
      })),
    );
    check(stored.receipts).toMatchObject(
      receipts.map(({ root, status, effectiveGasPrice, gasUsedForL1 }) => ({
        // A receipt with a state root is from before statuses, whatever else it says.
        success: root || status === undefined ? null : status === "0x1",
        ...(effectiveGasPrice && { effective_gas_price: Number(effectiveGasPrice) }),
        ...(gasUsedForL1 && { extra: { gasUsedForL1 } }),
      })),
    );
    check(
      await indexer.rows(`
        select address, amount::text from evm.withdrawals
        where chain_id = ${found.chain_id} and block_number in (${found.blocks})
        order by withdrawal_index
      `),
    ).toEqual(
      blocks
        .flatMap((block) => block.withdrawals ?? [])
        .map(({ address, amount }) => ({ address, amount: String(BigInt(amount) * 10n ** 9n) })),
    );
  }
});

/** The ERC-20 rows that another tool published, if any did. */
function publishedTransfers(name: string) {
  const chainstorage = readExpected(name, /chainstorage_token_transfers/);
  if (chainstorage) {
    return chainstorage
      .filter((row: Json) => row.erc20)
      .map((row: Json) => [row.transactionHash, row.tokenAddress, ...Object.values(row.erc20)]);
  }
  // ethereum-etl does not tell ERC-721 transfers apart, but their logs have a fourth topic.
  const logs = recorded(name, "eth_getBlockReceipts").flatMap((all) =>
    all.flatMap((receipt: Json) => receipt.logs),
  );
  const logOf = (row: Json) =>
    logs.find((log) => +log.blockNumber === row.block_number && +log.logIndex === row.log_index);
  return readExpected(name, /ethereum_etl_token_transfers/)
    ?.filter((row: Json) => logOf(row).topics.length === 3)
    .map((row: Json) => [
      row.transaction_hash,
      row.token_address,
      row.from_address,
      row.to_address,
      String(row.value),
    ]);
}

test.skipIf(skip)(
  "decoded transfers equal what other tools published",
  async ({ indexer, serve }) => {
    const published = cases.filter(({ name }) => publishedTransfers(name));
    expect(published.length).toBeGreaterThanOrEqual(8);
    // A chain for each case, so that each is read at its node's head.
    for (const [index, found] of published.entries()) {
      const chainId = 880_000 + index;
      await indexer.addChain(chainId, (await serve(corpusNode(found.name, { chainId }))).url);
      await indexer.subscribe(nameOf(found), {
        chain_id: chainId,
        topic0: [transferTopic],
        abi: transferAbi,
        ...periodOf(found),
      });
    }
    await indexer.runUntilIdle();

    for (const found of published) {
      const rows = await indexer.rows(`
      select tx_hash, address, "from", "to", value::text
      from evm_decoded.${nameOf(found)}_transfer order by block_number, log_index
    `);
      expect.soft(rows.map(Object.values), found.name).toEqual(publishedTransfers(found.name));
    }
  },
);

test.skipIf(skip)(
  "a log finds its receipt where the two disagree on its index",
  async ({ indexer, serve }) => {
    const found = readCase("cronos-131465");
    const receipt = recorded(found.name, "eth_getBlockReceipts").flat().at(-1);
    expect(receipt.logs[0].transactionIndex).not.toBe(receipt.transactionIndex);
    await indexer.addChain(found.chain_id, (await serve(corpusNode(found.name))).url);
    await indexer.subscribe("every", { include: ["receipts"], ...periodOf(found) });
    await indexer.runUntilIdle();

    expect(await indexer.count("evm.logs join evm.receipts using (tx_hash)")).toBe(
      found.counts.logs,
    );
  },
);
