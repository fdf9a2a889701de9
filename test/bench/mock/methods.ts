import { Buffer } from "node:buffer";
import { blocksWithLogs, vault } from "./chains.ts";
import { callContract, netChange } from "./contracts.ts";
import { getLogs, type LogFilter } from "./get-logs.ts";
import { chainId, locate, quantity } from "./identity.ts";
import { framesOf, nativeToken } from "./ledger.ts";
import { shapes } from "./shapes.ts";
import { type BlockName, findBlock, isTag, type NodeState, RpcError } from "./state.ts";
import { printOne } from "./stencil.ts";

export type Call = { id: unknown; method: string; params?: unknown[] };

const json = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));

type BlockShape = "header" | "block" | "receipts" | "traces" | "stateDiffs";

function ofBlock(node: NodeState, shape: BlockShape, name: BlockName): Buffer {
  const number = findBlock(node, name);
  if (number === undefined) return json(null);
  if (isTag(name)) node.tally.usage.headPolls++;
  else node.tally.serve(shape, number);
  return printOne(shapes[shape](node.chain.block(number), number));
}

function ofTransaction(node: NodeState, shape: "transaction" | "receipt" | "trace", hash: string) {
  const place = locate(hash);
  if (!place || place.number > node.head) return json(null);
  const transaction = node.chain.block(place.number).transactions[place.index];
  if (!transaction) return json(null);
  node.tally.serve(shape, place.number, place.index);
  return printOne(shapes[shape](transaction, place.number));
}

const getBlock = (node: NodeState, name: string, full: boolean): Buffer =>
  ofBlock(node, full ? "block" : "header", name);

function traceBlock(node: NodeState, name: string, { tracer = "" } = {}): Buffer {
  if (tracer === "callTracer") return ofBlock(node, "traces", name);
  if (tracer === "prestateTracer") return ofBlock(node, "stateDiffs", name);
  throw new RpcError(-32000, `tracer not found: ${tracer}`);
}

/** Every account starts with enough coin to repeat its recorded spending for ever. */
export const openingBalance = 10n ** 30n;

type ContractCall = { to: string; data?: string; input?: string };

function countSent(node: NodeState, address: string, block: string): Buffer {
  const transactions = [...blocksWithLogs(node.chain, 0, Number(block))].flatMap(
    (number) => node.chain.block(number).transactions,
  );
  return json(quantity(transactions.filter(({ body }) => body.from === address).length));
}

type TraceFilter = {
  fromBlock: string;
  toBlock: string;
  fromAddress?: string[];
  toAddress?: string[];
};

function filterTraces(node: NodeState, filter: TraceFilter): Buffer {
  const { rangeCap = Infinity } = node.options;
  const [from, to] = [Number(filter.fromBlock), Number(filter.toBlock)];
  if (to - from >= rangeCap) {
    throw new RpcError(-32602, `Block range too large; currently limited to ${rangeCap} blocks`);
  }
  const rows = [...blocksWithLogs(node.chain, from, to)].flatMap((blockNumber) =>
    node.chain
      .block(blockNumber)
      .transactions.flatMap(({ trace }) => framesOf(trace))
      .filter(
        ({ from, to = "" }) => filter.fromAddress?.includes(from) ?? filter.toAddress?.includes(to),
      )
      .map(({ from, to, value }) => ({ type: "call", blockNumber, action: { from, to, value } })),
  );
  return json(rows);
}

const methods: Record<string, (node: NodeState, ...params: never[]) => Buffer> = {
  eth_chainId: () => json(quantity(chainId)),
  eth_blockNumber: (node) => {
    node.tally.usage.headPolls++;
    return json(quantity(node.head));
  },
  eth_getBlockByNumber: getBlock,
  eth_getBlockByHash: getBlock,
  eth_getBlockReceipts: (node, name: BlockName) => ofBlock(node, "receipts", name),
  eth_getTransactionByHash: (node, hash: string) => ofTransaction(node, "transaction", hash),
  eth_getTransactionReceipt: (node, hash: string) => ofTransaction(node, "receipt", hash),
  eth_getLogs: (node, filter: LogFilter) => getLogs(node, filter),
  eth_getBalance: (node, address: string, block: BlockName) =>
    json(quantity(openingBalance + netChange(node, nativeToken, address, block))),
  eth_getTransactionCount: countSent,
  // Only on the chain of payments is a wallet asked about. No token is there at genesis.
  eth_getCode: ({ options }, address: string, block: BlockName) =>
    json(
      (options.chain.name === "payments" ? address === vault : block !== "0x0") ? "0x6001" : "0x",
    ),
  trace_filter: filterTraces,
  eth_call: (node, { to, data, input }: ContractCall, block: BlockName) =>
    json(callContract(node, to, input ?? data ?? "", block)),
  debug_traceBlockByNumber: traceBlock,
  debug_traceBlockByHash: traceBlock,
  debug_traceTransaction: (node, hash: string) => ofTransaction(node, "trace", hash),
};

/** The reply to one call, in pieces, so that a large result is not copied again. */
export function answer(node: NodeState, { id, method, params = [] }: Call): (Buffer | string)[] {
  node.tally.call(method);
  try {
    const handle = methods[method];
    if (!handle) throw new RpcError(-32601, `the method ${method} does not exist/is not available`);
    const result = handle(node, ...((params ?? []) as never[]));
    node.tally.reply(result.length);
    return [`{"jsonrpc":"2.0","id":${JSON.stringify(id)},"result":`, result, "}"];
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    const { code, message } = error;
    return [JSON.stringify({ jsonrpc: "2.0", id, error: { code, message } })];
  }
}
