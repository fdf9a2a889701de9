// What each of pg-evm's tables must hold when whole blocks are indexed.

import type { Check } from "../measure/check.ts";
import { buildChain, type ChainSpec } from "../mock/chains.ts";
import { blockHash, blockTime, transactionHash } from "../mock/identity.ts";
import { framesOf, nativeMovesOf, nativeTransfersOf, tokenMovesOf } from "../mock/ledger.ts";
import type { Template, Transaction } from "../mock/templates.ts";
import { epoch, hex } from "../tools/pg-evm.ts";

type Rows = unknown[][];

function nativeChanges(template: Template): Rows {
  const changes = new Map<string, bigint>();
  for (const { from, to, value } of nativeMovesOf(template)) {
    if (from) changes.set(from, (changes.get(from) ?? 0n) - value);
    if (to) changes.set(to, (changes.get(to) ?? 0n) + value);
  }
  return [...changes].filter(([, change]) => change !== 0n);
}

export function blockChecks(spec: ChainSpec, blocks: number) {
  const perBlock = (
    from: string,
    columns: string,
    rowsOf: (template: Template, number: number) => Rows,
  ): Check => ({
    columns: `block_number, ${columns}`,
    from,
    *expected() {
      const chain = buildChain(spec);
      for (let number = 1; number <= blocks; number++) {
        for (const row of rowsOf(chain.block(number), number)) yield [number, ...row].join("|");
      }
    },
  });
  const perTransaction = (from: string, columns: string, rowsOf: (each: Transaction) => Rows) =>
    perBlock(from, `${hex("tx_hash")}, ${columns}`, ({ transactions }, number) =>
      transactions.flatMap((each) =>
        rowsOf(each).map((row) => [transactionHash(number, each.index), ...row]),
      ),
    );
  const parties = hex("from_address", "to_address");

  return {
    blocks: perBlock("evm.blocks", `${hex("hash")}, ${epoch("block_time")}`, (_, number) => [
      [blockHash(number), blockTime(number)],
    ]),
    transactions: perTransaction(
      "evm.transactions",
      `${hex("from_address")}, value`,
      ({ body }) => [[body.from, BigInt(body.value)]],
    ),
    receipts: perTransaction("evm.receipts", "gas_used, success::integer", ({ receipt }) => [
      [Number(receipt.gasUsed), Number(receipt.status)],
    ]),
    logs: perTransaction("evm.logs", `log_index, ${hex("address", "data")}`, ({ logs }) =>
      logs.map(({ logIndex, address, data }) => [logIndex, address, data]),
    ),
    traces: perTransaction("evm.traces", `${hex("from_address")}, subtraces`, ({ trace }) =>
      framesOf(trace).map((frame) => [frame.from, frame.calls?.length ?? 0]),
    ),
    nativeTransfers: perTransaction("evm.native_transfers", `${parties}, value`, ({ trace }) =>
      nativeTransfersOf(trace).map(({ from, to, value }) => [from, to, value]),
    ),
    tokenTransfers: perBlock(
      "evm.token_transfers where standard = 'erc20'",
      `${hex("token")}, ${parties}, value`,
      (template) =>
        tokenMovesOf(template).map(({ token, from, to, value }) => [token, from, to, value]),
    ),
    balanceDiffs: perBlock(
      `evm.balance_diffs where token = decode(repeat('ee', 20), 'hex')
       group by block_number, address having sum(amount) <> 0`,
      `${hex("address")}, sum(amount)`,
      nativeChanges,
    ),
    stateDiffs: perTransaction("evm.state_diffs group by block_number, tx_hash", "1", () => [[1]]),
  };
}
