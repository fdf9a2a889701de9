import { type Hex, zeroHash } from "viem";
import { answerFromBlocks, type BlockSource, resolveBlock } from "./block-source.ts";
import { type Json, type RpcCall, RpcFailure, type RpcNode, unsupported } from "./rpc-server.ts";
import {
  type BlockScript,
  type BuiltBlock,
  buildBlock,
  digest,
  type TransactionScript,
} from "./scripted-block.ts";

export * from "./scripted-block.ts";

/** A chain id that has no presets. */
export const scriptedChainId = 990_001;
export const genesisTime = 1_700_000_000;
export const blockSeconds = 12;

/** A chain in memory, which starts at its genesis block. Empty blocks cost nothing. */
export class ScriptedChain implements RpcNode {
  chainId: number;
  /** The last block mined. */
  head = 0;
  /** What the node reports instead of `head`, as if it were still syncing. */
  visibleHead?: number;
  /** The finalized tag: a height, null for none, or by default 64 blocks below the head. */
  finalized?: number | null;
  /** Whether logs carry `blockTimestamp`. */
  logTimestamps: boolean;

  #busy = new Map<number, BuiltBlock>();
  #skipped = new Set<number>();
  /** The first height of each branch so far. A block is on the last branch that reaches it. */
  #branches = [0];
  #watchers = new Set<(header: Json) => void>();

  constructor({ chainId = scriptedChainId, logTimestamps = false } = {}) {
    this.chainId = chainId;
    this.logTimestamps = logTimestamps;
  }

  /** Mines one block of these transactions, and returns its number. */
  mine(...transactions: TransactionScript[]) {
    return this.mineBlock({ transactions });
  }

  mineBlock(script: BlockScript) {
    this.head += 1;
    this.#busy.set(this.head, this.#build(this.head, script));
    return this.#announce();
  }

  mineEmpty(count: number) {
    this.head += count;
    return this.#announce();
  }

  /** Mines empty blocks up to `number`, which holds the transactions. */
  mineAt(number: number, ...transactions: TransactionScript[]) {
    if (number <= this.head) throw new Error(`block ${number} is already mined`);
    this.head = number - 1;
    return this.mine(...transactions);
  }

  /** Leaves the next height without a block, as Filecoin does. Mine another after it. */
  skipHeight() {
    this.head += 1;
    this.#skipped.add(this.head);
  }

  /** Orphans every block above `lastKept`. What is mined next has other hashes and times. */
  reorg(lastKept: number) {
    for (const heights of [this.#busy, this.#skipped]) {
      for (const number of heights.keys()) if (number > lastKept) heights.delete(number);
    }
    this.#branches.push(lastKept + 1);
    this.head = lastKept;
  }

  /** It ends in the height, so that a hash finds its block without a table of them. */
  hashOf(number: number): Hex {
    const branch = digest(`${this.chainId} ${this.#branchOf(number)} ${number}`).slice(2, 54);
    return `0x${branch}${number.toString(16).padStart(12, "0")}`;
  }

  timeOf(number: number) {
    return genesisTime + blockSeconds * number + this.#branchOf(number);
  }

  /** The block, its receipts and its traces in both dialects, as the node gives them. */
  at(number: number): BuiltBlock {
    return this.#busy.get(number) ?? this.#build(number);
  }

  /** The heights that were mined with a script. */
  busyBlocks() {
    return [...this.#busy.keys()];
  }

  /** The canonical logs that eth_getLogs would give. */
  logs(filter: Json = {}): Json[] {
    const params = [{ fromBlock: "earliest", ...filter }];
    return answerFromBlocks(this.#source(this.head), { method: "eth_getLogs", params });
  }

  answer(call: RpcCall, head = this.visibleHead ?? this.head): Json {
    const source = this.#source(head);
    const { method, params } = call;
    if (!/^(trace_block|debug_traceBlockBy(Number|Hash))$/.test(method)) {
      return answerFromBlocks(source, call);
    }
    const number = resolveBlock(source, params[0]);
    if (method === "trace_block") return number === undefined ? null : this.#read(number).parity;
    if (params[1]?.tracer !== "callTracer") throw unsupported(method);
    if (number === undefined) throw new RpcFailure(-32000, `block ${params[0]} not found`);
    if (number === 0) throw new RpcFailure(-32000, "genesis is not traceable");
    return this.#read(number).geth;
  }

  /** Another node of this chain, which has seen no block above `head()`. */
  laggingNode(head: () => number): RpcNode {
    return { answer: (call) => this.answer(call, Math.min(head(), this.head)) };
  }

  watchHeads(onHead: (header: Json) => void) {
    this.#watchers.add(onHead);
    return () => void this.#watchers.delete(onHead);
  }

  #announce() {
    const { transactions: _body, ...header } = this.at(this.head).block;
    if (this.visibleHead === undefined) for (const watcher of this.#watchers) watcher(header);
    return this.head;
  }

  #branchOf(number: number) {
    return this.#branches.findLastIndex((first) => first <= number);
  }

  #read(number: number) {
    if (this.#skipped.has(number)) throw new RpcFailure(12, "requested epoch was a null round");
    return this.at(number);
  }

  #build(number: number, script?: BlockScript) {
    let parent = number - 1;
    while (this.#skipped.has(parent)) parent -= 1;
    const parentHash = parent < 0 ? zeroHash : this.hashOf(parent);
    const position = { number, hash: this.hashOf(number), parentHash, time: this.timeOf(number) };
    const built = buildBlock({ chainId: this.chainId, ...position }, script);
    if (this.logTimestamps) {
      for (const log of built.receipts.flatMap((receipt) => receipt.logs)) {
        log.blockTimestamp = built.block.timestamp;
      }
    }
    return built;
  }

  #source(head: number): BlockSource {
    let finalized = this.finalized === undefined ? Math.max(0, head - 64) : this.finalized;
    while (finalized !== null && this.#skipped.has(finalized)) finalized -= 1;
    return {
      chainId: this.chainId,
      head,
      finalized: finalized === null ? null : Math.min(finalized, head),
      block: (number) => this.#read(number).block,
      receipts: (number) => this.#read(number).receipts,
      busyBlocks: () => this.busyBlocks(),
      numberOf: (hash) => {
        const number = Number.parseInt(hash.slice(-12), 16);
        return this.hashOf(number) === hash ? number : undefined;
      },
    };
  }
}
