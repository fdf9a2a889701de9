// Who holds what: the source of the node's balances and of the benchmark's expected ones.

import { memoize } from "../shared.ts";
import { blocksWithLogs, type Chain } from "./chains.ts";
import { readTransfer } from "./events.ts";
import type { Frame, Template, Transaction } from "./templates.ts";

/** A movement of coin or tokens. Minting has no `from`, and burning no `to`. */
export type Move = { token: string; from?: string; to?: string; value: bigint };

export const nativeToken = `0x${"e".repeat(40)}`;

export const framesOf = (frame: Frame): Frame[] => [
  frame,
  ...(frame.calls ?? []).flatMap(framesOf),
];

const effectiveFrames = (frame: Frame): Frame[] =>
  frame.error ? [] : [frame, ...(frame.calls ?? []).flatMap(effectiveFrames)];

function transferOf({ type, from, to, value }: Frame): Move[] {
  const moved = BigInt(value ?? 0) > 0n && /^(CALL|CREATE2?|SELFDESTRUCT)$/.test(type);
  return moved ? [{ token: nativeToken, from, to, value: BigInt(value ?? 0) }] : [];
}

/** The value that really moved in a call tree. */
export const nativeTransfersOf = (trace: Frame): Move[] =>
  effectiveFrames(trace).flatMap(transferOf);

/** What a contract receives once it has destroyed itself is gone when the transaction ends. */
function burnsOf(trace: Frame): Move[] {
  const destroyed = new Set<string | undefined>();
  return effectiveFrames(trace).flatMap((frame) => {
    if (frame.type === "SELFDESTRUCT") destroyed.add(frame.from);
    if (!destroyed.has(frame.to)) return [];
    return transferOf(frame).map(({ token, to, value }) => ({ token, from: to, value }));
  });
}

function feesOf(header: Template["header"], { body, receipt }: Transaction): Move[] {
  const gas = BigInt(receipt.gasUsed);
  const baseFee = gas * BigInt(header.baseFeePerGas);
  const blobFee = BigInt(receipt.blobGasUsed ?? 0) * BigInt(receipt.blobGasPrice ?? 0);
  const tip = gas * BigInt(receipt.effectiveGasPrice) - baseFee;
  return [
    { token: nativeToken, from: body.from, value: baseFee + blobFee },
    { token: nativeToken, from: body.from, to: header.miner, value: tip },
  ];
}

export const nativeMovesOf = memoize(({ header, transactions }: Template): Move[] => [
  ...transactions.flatMap((each) => [
    ...feesOf(header, each),
    ...nativeTransfersOf(each.trace),
    ...burnsOf(each.trace),
  ]),
  ...(header.withdrawals ?? []).map(({ address, amount }) => ({
    token: nativeToken,
    to: address,
    value: BigInt(amount) * 10n ** 9n,
  })),
]);

export const tokenMovesOf = memoize((template: Template): Move[] =>
  template.logs.flatMap((log) => readTransfer(log) ?? []),
);

/** The net change from genesis through a block, keyed by `token|holder`. */
export function netChanges(
  chain: Chain,
  through: number,
  movesOf: (template: Template) => Move[],
): Map<string, bigint> {
  const copies = new Map<Template, bigint>();
  for (const number of blocksWithLogs(chain, 0, through)) {
    const template = chain.block(number);
    copies.set(template, (copies.get(template) ?? 0n) + 1n);
  }
  const changes = new Map<string, bigint>();
  const add = (key: string, amount: bigint) => changes.set(key, (changes.get(key) ?? 0n) + amount);
  for (const [template, count] of copies) {
    for (const { token, from, to, value } of movesOf(template)) {
      if (from) add(`${token}|${from}`, -value * count);
      if (to) add(`${token}|${to}`, value * count);
    }
  }
  return changes;
}
