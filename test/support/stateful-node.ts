import type { Hex } from "viem";
import { quantity } from "./block-source.ts";
import { type Json, RpcFailure, type RpcNode } from "./rpc-server.ts";
import { baseFee, miner, priorityFee, type ScriptedChain } from "./scripted-chain.ts";

/** What each side of trace_filter matches, as in Erigon, reth and anvil. */
export const frameSides = {
  fromAddress: ({ action }: Json) => action.from ?? action.address,
  toAddress: ({ action, result }: Json) => action.to ?? action.refundAddress ?? result?.address,
};

/** Adds an archive's state and trace_filter to a scripted chain whose calls do not revert. */
export function withState(
  chain: ScriptedChain,
  { contracts = [] as Hex[], traceRange = 10_000 } = {},
): RpcNode {
  const upTo = (block: Json) =>
    chain.busyBlocks().flatMap((number) => (number <= Number(block) ? chain.at(number) : []));

  function balanceOf(address: Hex, block: Json) {
    let balance = 10n ** 20n;
    for (const built of upTo(block)) {
      for (const { from, gasUsed } of built.receipts) {
        if (from === address) balance -= BigInt(gasUsed) * (baseFee + priorityFee);
        if (miner === address) balance += BigInt(gasUsed) * priorityFee;
      }
      for (const frame of built.parity) {
        const value = BigInt(frame.action.value ?? 0);
        if (frameSides.fromAddress(frame) === address) balance -= value;
        if (frameSides.toAddress(frame) === address) balance += value;
      }
      for (const paid of built.block.withdrawals) {
        if (paid.address === address) balance += BigInt(paid.amount) * 10n ** 9n;
      }
    }
    return balance;
  }

  function traceFilter({ fromBlock, toBlock, ...lists }: Json) {
    if (toBlock - fromBlock >= traceRange) {
      throw new RpcFailure(
        -32602,
        `Block range too large; currently limited to ${traceRange} blocks`,
      );
    }
    const [[side, addresses], ...others] = Object.entries<Json>(lists);
    if (others.length > 0) throw new Error("nodes disagree on what two lists mean");
    return upTo(toBlock)
      .flatMap(({ parity }) => parity)
      .filter((frame) => frame.blockNumber >= Number(fromBlock))
      .filter((frame) => addresses.includes(frameSides[side as "toAddress"](frame)));
  }

  return {
    watchHeads: (onHead) => chain.watchHeads(onHead),
    answer(call) {
      const [subject, block] = call.params;
      switch (call.method) {
        case "eth_getCode":
          return contracts.includes(subject) ? "0x6001" : "0x";
        case "eth_getBalance":
          return quantity(balanceOf(subject, block));
        case "eth_getTransactionCount": {
          const sent = upTo(block).flatMap(({ receipts }) => receipts);
          return quantity(sent.filter(({ from }) => from === subject).length);
        }
        case "trace_filter":
          return traceFilter(subject);
        default:
          return chain.answer(call);
      }
    },
  };
}
