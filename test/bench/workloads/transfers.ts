// ERC-20 transfers, which most workloads index: the rows to expect, and each tool's way to them.

import type { Check, Expected } from "../measure/check.ts";
import { blocksWithLogs, buildChain, type ChainSpec } from "../mock/chains.ts";
import { readTransfer, signatures } from "../mock/events.ts";
import { blockTime, transactionHash } from "../mock/identity.ts";
import type { Transaction } from "../mock/templates.ts";
import { memoize } from "../shared.ts";
import { epoch, hex } from "../tools/pg-evm.ts";

export const mainnet: ChainSpec = { name: "mainnet" };

type Selection = {
  chain?: ChainSpec;
  from?: number;
  to: number;
  tokens?: string[];
  /** More values, from the transfer's transaction. */
  extra?: (transaction: Transaction) => unknown[];
};

export const expectedTransfers = (selection: Selection): Expected =>
  function* () {
    const { from = 1, to, tokens, extra } = selection;
    const chain = buildChain(selection.chain ?? mainnet);
    const transfersOf = memoize((transaction: Transaction) =>
      transaction.logs
        .flatMap((log) => readTransfer(log) ?? [])
        .filter(({ token }) => tokens?.includes(token) ?? true)
        .map(({ token, from, to, value }) =>
          [token, from, to, value, ...(extra?.(transaction) ?? [])].join("|"),
        ),
    );
    for (const number of blocksWithLogs(chain, from, to)) {
      for (const transaction of chain.block(number).transactions) {
        const place = `${number}|${blockTime(number)}|${transactionHash(number, transaction.index)}`;
        for (const transfer of transfersOf(transaction)) yield `${place}|${transfer}`;
      }
    }
  };

/** A subscription whose rows go to `evm_decoded.erc20_transfer`. */
export const erc20 = (from: number, to?: number) => ({
  name: "erc20",
  abi: `event ${signatures.transfer}`,
  from_block: from,
  to_block: to,
});

export function ourTransfers(expected: Expected, table = "evm_decoded.erc20_transfer"): Check {
  const bytes = hex("transfer.tx_hash", "transfer.address", 'transfer."from"', 'transfer."to"');
  return {
    columns: `transfer.block_number, ${epoch("transfer.block_time")}, ${bytes}, transfer.value`,
    from: `${table} as transfer`,
    expected,
  };
}

/** Both peers name their columns alike. */
export const peerTransfers = (expected: Expected, table = '"Transfer"'): Check => ({
  columns: 'block, ts, tx, token, "from", "to", value',
  from: table,
  expected,
});
