import { describe, expect, test } from "vitest";
import type { Part } from "../../runner/fetch/plan.ts";
import { corpusCases, corpusNode, lacksCorpus, readCase, recorded } from "../support/corpus.ts";
import type { Json } from "../support/rpc-server.ts";
import { blocksStep, fetcherOver, logsStep, type Setup, useStaging } from "./support.ts";

const staged = useStaging();
const decimal = (value: Json) => (value == null ? null : String(BigInt(value)));
const word = (value: Json) => (value == null ? null : `0x${value.slice(2).padStart(64, "0")}`);
const placeOf = (chainId: number, block: Json) => ({
  chain_id: String(chainId),
  block_number: decimal(block.number),
  block_time: Number(block.timestamp),
});

async function stageCase(name: string, parts: Part[], setup: Setup = {}) {
  const { chain_id, blocks } = readCase(name);
  const fetcher = fetcherOver(corpusNode(name), {
    chainId: chain_id,
    receipts_optional: name.startsWith("cronos"),
    ...setup,
  });
  const last = Math.max(...blocks);
  expect(await fetcher.run([blocksStep(blocks[0], last, ...parts)], last)).toBe(last);
  return staged(fetcher);
}

describe.skipIf(lacksCorpus())("recorded blocks", () => {
  const cases = corpusCases("eth_getBlockByNumber", "eth_getBlockReceipts");

  test.for(cases)("$name is staged as recorded", async ({ name, chain_id, complete, counts }) => {
    const rows = await stageCase(name, complete ? ["receipts", "traces"] : ["receipts"]);
    const blocks = recorded(name, "eth_getBlockByNumber");
    const place = (item: Json) =>
      placeOf(
        chain_id,
        blocks.find((block) => block.hash === item.blockHash),
      );
    const receipts = recorded(name, "eth_getBlockReceipts").flat();

    expect(rows.blocks).toMatchObject(
      blocks.map((block) => ({
        ...placeOf(chain_id, block),
        hash: block.hash,
        parent_hash: block.parentHash,
        transaction_count: block.transactions.length,
        gas_used: decimal(block.gasUsed),
        gas_limit: decimal(block.gasLimit),
        blob_gas_used: decimal(block.blobGasUsed),
        excess_blob_gas: decimal(block.excessBlobGas),
        size: decimal(block.size),
        base_fee_per_gas: decimal(block.baseFeePerGas),
        difficulty: decimal(block.difficulty),
        total_difficulty: decimal(block.totalDifficulty),
        miner: block.miner,
        nonce: block.nonce,
        mix_hash: block.mixHash ?? null,
        extra_data: block.extraData,
        logs_bloom: block.logsBloom,
        state_root: block.stateRoot,
        transactions_root: block.transactionsRoot,
        receipts_root: block.receiptsRoot,
        withdrawals_root: block.withdrawalsRoot ?? null,
        parent_beacon_block_root: block.parentBeaconBlockRoot ?? null,
        requests_hash: block.requestsHash ?? null,
        sha3_uncles: block.sha3Uncles,
        uncles: block.uncles,
      })),
    );
    expect(rows.withdrawals).toEqual(
      blocks.flatMap((block) =>
        (block.withdrawals ?? []).map((withdrawal: Json) => ({
          ...placeOf(chain_id, block),
          withdrawal_index: decimal(withdrawal.index),
          validator_index: decimal(withdrawal.validatorIndex),
          address: withdrawal.address,
          amount: String(BigInt(withdrawal.amount) * 10n ** 9n),
        })),
      ),
    );
    expect(rows.transactions).toMatchObject(
      blocks
        .flatMap((block) => block.transactions)
        .map((tx) => ({
          ...place(tx),
          tx_index: decimal(tx.transactionIndex),
          type: Number(tx.type ?? 0),
          tx_hash: tx.hash,
          block_hash: tx.blockHash,
          from_address: tx.from,
          to_address: tx.to ?? null,
          value: decimal(tx.value),
          nonce: decimal(tx.nonce),
          gas: decimal(tx.gas),
          gas_price: decimal(tx.gasPrice),
          max_fee_per_gas: decimal(tx.maxFeePerGas),
          max_priority_fee_per_gas: decimal(tx.maxPriorityFeePerGas),
          max_fee_per_blob_gas: decimal(tx.maxFeePerBlobGas),
          input: tx.input ?? null,
          access_list: tx.accessList ?? null,
          blob_versioned_hashes: tx.blobVersionedHashes ?? null,
          authorization_list: tx.authorizationList ?? null,
          v: decimal(tx.v),
          r: word(tx.r),
          s: word(tx.s),
        })),
    );
    expect(rows.receipts).toMatchObject(
      receipts.map((receipt) => ({
        ...place(receipt),
        tx_index: decimal(receipt.transactionIndex),
        tx_hash: receipt.transactionHash,
        gas_used: decimal(receipt.gasUsed),
        cumulative_gas_used: decimal(receipt.cumulativeGasUsed),
        blob_gas_used: decimal(receipt.blobGasUsed),
        success: receipt.status ? receipt.status === "0x1" : null,
        effective_gas_price: decimal(receipt.effectiveGasPrice),
        contract_address: receipt.contractAddress ?? null,
        blob_gas_price: decimal(receipt.blobGasPrice),
        l1_fee: decimal(receipt.l1Fee),
        l1_gas_used: decimal(receipt.l1GasUsed),
        l1_gas_price: decimal(receipt.l1GasPrice),
        root: receipt.root ?? null,
      })),
    );
    const logs = receipts.flatMap((receipt) => receipt.logs);
    expect(rows.logs.map(({ log_fingerprint: _fingerprint, ...log }) => log)).toEqual(
      logs.map((log) => ({
        ...place(log),
        tx_index: decimal(log.transactionIndex),
        log_index: decimal(log.logIndex),
        tx_hash: log.transactionHash,
        block_hash: log.blockHash,
        address: log.address,
        ...Object.fromEntries([0, 1, 2, 3].map((at) => [`topic${at}`, log.topics[at] ?? null])),
        data: log.data,
      })),
    );
    expect(rows.logs).toHaveLength(counts.logs);
    if (complete) expect(rows.traces).toHaveLength(counts.traces);
  });

  test("fields that a chain adds go to extra, and no others", async () => {
    const [block] = recorded("arbitrum-150000000", "eth_getBlockByNumber");
    const arbitrum = await stageCase("arbitrum-150000000", ["receipts"]);
    const { l1BlockNumber, sendCount, sendRoot } = block;
    expect(arbitrum.blocks[0].extra).toEqual({ l1BlockNumber, sendCount, sendRoot });
    expect(Object.keys(arbitrum.receipts[1].extra)).toEqual(["gasUsedForL1", "l1BlockNumber"]);

    const base = await stageCase("base-77976", ["body"]);
    const { mint, sourceHash } = recorded("base-77976", "eth_getBlockByNumber")[0].transactions[1];
    expect(base.transactions[1].extra).toEqual({ mint, sourceHash });

    const { blocks, transactions, receipts } = await stageCase("mainnet-22869878", ["receipts"]);
    expect([...blocks, ...transactions, ...receipts].filter((row) => row.extra)).toEqual([]);
  });

  test("a log is the same row from eth_getLogs, block receipts and single receipts", async () => {
    const [name, block] = ["mainnet-13998626", 13998626];
    const whole = await stageCase(name, ["receipts"]);
    expect(await stageCase(name, ["receipts"], { without: ["eth_getBlockReceipts"] })).toEqual(
      whole,
    );

    const fetcher = fetcherOver(corpusNode(name));
    await fetcher.run([logsStep(block, block), blocksStep(block, block, "header")], block);
    expect((await staged(fetcher)).logs).toEqual(whole.logs);
  });

  test("a transaction may lack its receipt only where receipts are optional", async () => {
    const without = ["eth_getBlockReceipts"];
    const rows = await stageCase("cronos-131465", ["receipts"], {
      without,
      receipts_optional: true,
    });
    expect([rows.transactions.length, rows.receipts.length]).toEqual([3, 2]);
    const strict = { without, receipts_optional: false };
    await expect(stageCase("cronos-131465", ["receipts"], strict)).rejects.toMatchObject({
      failure: { kind: "not_yet_available" },
    });
  });

  test("an uncle is staged under the block that includes it", async () => {
    const [uncle] = recorded("mainnet-4370006", "eth_getUncleByBlockNumberAndIndex");
    const [block] = recorded("mainnet-4370006", "eth_getBlockByNumber");
    expect((await stageCase("mainnet-4370006", ["uncles"])).uncles).toEqual([
      {
        ...placeOf(1, block),
        uncle_index: 0,
        uncle_number: decimal(uncle.number),
        uncle_time: Number(uncle.timestamp),
        gas_used: decimal(uncle.gasUsed),
        gas_limit: decimal(uncle.gasLimit),
        difficulty: decimal(uncle.difficulty),
        hash: uncle.hash,
        parent_hash: uncle.parentHash,
        miner: uncle.miner,
        extra_data: uncle.extraData,
      },
    ]);
  });
});
