import { createHash } from "node:crypto";
import { bytesToHex, type Hex, keccak256, pad, toEventSelector, toHex } from "viem";
import { quantity } from "./block-source.ts";
import type { Json } from "./rpc-server.ts";

export type LogScript = { address: Hex; topics?: Hex[]; data?: Hex; logIndex?: number };

/** A call frame. `from` defaults to its parent's `to`; a creation's `to` is the new contract. */
export type CallScript = {
  type?: "CALL" | "STATICCALL" | "DELEGATECALL" | "CREATE" | "CREATE2" | "SELFDESTRUCT";
  from?: Hex;
  to?: Hex;
  value?: bigint;
  input?: Hex;
  output?: Hex;
  reverts?: boolean;
  calls?: CallScript[];
};
export type TransactionScript = CallScript & {
  nonce?: number;
  gasUsed?: number;
  logs?: LogScript[];
};
export type BlockScript = {
  transactions?: TransactionScript[];
  withdrawals?: { address: Hex; gwei: bigint }[];
};
export type Position = {
  chainId: number;
  number: number;
  hash: Hex;
  parentHash: Hex;
  time: number;
};

export const alice: Hex = "0x00000000000000000000000000000000000a11ce";
export const bob: Hex = "0x0000000000000000000000000000000000000b0b";
export const carol: Hex = "0x00000000000000000000000000000000000ca201";
export const token: Hex = "0x7070707070707070707070707070707070707070";
export const otherToken: Hex = "0x7171717171717171717171717171717171717171";
export const miner: Hex = "0x00000000000000000000000000000000c0ffee00";
export const baseFee = 7n;
export const priorityFee = 2n;

export const transferAbi =
  "event Transfer(address indexed from, address indexed to, uint256 value)";
export const transferTopic = toEventSelector(transferAbi);

type Transfer = { token?: Hex; from?: Hex; to?: Hex };

export function transferLog(value: bigint | number, parties: Transfer = {}): LogScript {
  const { token: address = token, from = alice, to = bob } = parties;
  return { address, topics: [transferTopic, pad(from), pad(to)], data: toHex(value, { size: 32 }) };
}

/** A call of an ERC-20's `transfer`, with its log. */
export function transfer(value: bigint | number, parties: Transfer = {}): TransactionScript {
  const log = transferLog(value, parties);
  const input: Hex = `0xa9059cbb${log.topics?.[2].slice(2)}${log.data?.slice(2)}`;
  return { from: parties.from ?? alice, to: log.address, input, logs: [log] };
}

export const digest = (text: string): Hex => `0x${createHash("sha256").update(text).digest("hex")}`;

const emptyRoot = keccak256("0x80");
const emptyUncles = keccak256("0xc0");
const emptyBloom = toHex(0, { size: 256 });

export function bloomOf(logs: { address: Hex; topics: Hex[] }[]): Hex {
  if (logs.length === 0) return emptyBloom;
  const bloom = new Uint8Array(256);
  for (const item of new Set(logs.flatMap((log) => [log.address, ...log.topics]))) {
    const hash = keccak256(item, "bytes");
    for (const i of [0, 2, 4]) {
      const bit = ((hash[i] << 8) | hash[i + 1]) & 2047;
      bloom[255 - (bit >> 3)] |= 1 << (bit & 7);
    }
  }
  return bytesToHex(bloom);
}

export type BuiltBlock = ReturnType<typeof buildBlock>;

/** Every reply about one block. They agree with each other, but hashes and roots are made up. */
export function buildBlock(position: Position, script: BlockScript = {}) {
  const { chainId, number, hash } = position;
  const gasPrice = quantity(baseFee + priorityFee);
  const transactions: Json[] = [];
  const receipts: Json[] = [];
  const geth: Json[] = [];
  const parity: Json[] = [];
  let logCount = 0;
  let cumulativeGas = 0;

  for (const [index, sent] of (script.transactions ?? []).entries()) {
    const { nonce = number, gasUsed = 21_000 } = sent;
    const transactionHash = digest(`${hash} ${index}`);
    const place = {
      blockHash: hash,
      blockNumber: quantity(number),
      transactionIndex: quantity(index),
    };
    const frame = gethFrame(sent, alice, gasUsed);
    const creates = frame.type === "CREATE";
    const parties = { type: "0x2", from: frame.from, to: creates ? null : frame.to };
    const logs = (sent.reverts ? [] : (sent.logs ?? [])).map((log) => ({
      ...place,
      transactionHash,
      logIndex: quantity(log.logIndex ?? logCount++),
      address: log.address.toLowerCase() as Hex,
      topics: log.topics ?? [],
      data: log.data ?? "0x",
      removed: false,
    }));
    cumulativeGas += gasUsed;

    transactions.push({
      ...place,
      ...parties,
      hash: transactionHash,
      chainId: quantity(chainId),
      nonce: quantity(nonce),
      value: frame.value,
      input: frame.input,
      gas: frame.gas,
      gasPrice,
      maxFeePerGas: quantity(2n * baseFee + priorityFee),
      maxPriorityFeePerGas: quantity(priorityFee),
      accessList: [],
      v: "0x0",
      yParity: "0x0",
      r: "0x1",
      s: "0x1",
    });
    receipts.push({
      ...place,
      ...parties,
      transactionHash,
      status: sent.reverts ? "0x0" : "0x1",
      gasUsed: quantity(gasUsed),
      cumulativeGasUsed: quantity(cumulativeGas),
      effectiveGasPrice: gasPrice,
      contractAddress: creates ? frame.to : null,
      logs,
      logsBloom: bloomOf(logs),
    });
    geth.push({ txHash: transactionHash, result: frame });
    const owner = {
      blockHash: hash,
      blockNumber: number,
      transactionHash,
      transactionPosition: index,
    };
    parity.push(...parityFrames(frame, []).map((trace) => ({ ...trace, ...owner })));
  }

  const withdrawals = (script.withdrawals ?? []).map(({ address, gwei }, index) => ({
    index: quantity(number * 16 + index),
    validatorIndex: quantity(index),
    address,
    amount: quantity(gwei),
  }));
  const root = (name: string, items: Json[]) => (items.length ? digest(name + hash) : emptyRoot);
  const block = {
    number: quantity(number),
    hash,
    parentHash: position.parentHash,
    timestamp: quantity(position.time),
    miner,
    gasUsed: quantity(cumulativeGas),
    gasLimit: quantity(Math.max(30_000_000, cumulativeGas)),
    baseFeePerGas: quantity(baseFee),
    difficulty: "0x0",
    nonce: "0x0000000000000000",
    size: quantity(512 + 128 * transactions.length),
    extraData: "0x",
    mixHash: hash,
    stateRoot: hash,
    logsBloom: bloomOf(receipts.flatMap((receipt) => receipt.logs)),
    transactionsRoot: root("transactions", transactions),
    receiptsRoot: root("receipts", receipts),
    withdrawalsRoot: root("withdrawals", withdrawals),
    sha3Uncles: emptyUncles,
    uncles: [],
    transactions,
    withdrawals,
  };
  return { block, receipts, geth, parity };
}

function gethFrame(call: CallScript, caller: Hex, gasUsed = 1000): Json {
  const { type = "CALL", from = caller, to = bob, value = 0n, input = "0x", output } = call;
  const calls = call.calls?.map((child) => gethFrame(child, type === "DELEGATECALL" ? from : to));
  return {
    type,
    from: from.toLowerCase(),
    to: to.toLowerCase(),
    ...(type !== "STATICCALL" && { value: quantity(value) }),
    gas: quantity(2 * gasUsed),
    gasUsed: quantity(gasUsed),
    input,
    ...(output && { output }),
    ...(call.reverts && { error: "execution reverted" }),
    ...(calls?.length && { calls }),
  };
}

function parityFrames(frame: Json, traceAddress: number[]): Json[] {
  const { calls = [] } = frame;
  const trace = { ...parityAction(frame), traceAddress, subtraces: calls.length };
  return [
    frame.error ? { ...trace, result: null, error: "Reverted" } : trace,
    ...calls.flatMap((child: Json, i: number) => parityFrames(child, [...traceAddress, i])),
  ];
}

function parityAction({ type, from, to, value = "0x0", gas, gasUsed, input, output = "0x" }: Json) {
  if (type === "SELFDESTRUCT") {
    const action = { address: from, refundAddress: to, balance: value };
    return { type: "suicide", action, result: null };
  }
  if (type.startsWith("CREATE")) {
    const action = { from, value, gas, init: input, creationMethod: type.toLowerCase() };
    return { type: "create", action, result: { address: to, code: output, gasUsed } };
  }
  const action = { callType: type.toLowerCase(), from, to, value, gas, input };
  return { type: "call", action, result: { gasUsed, output } };
}
