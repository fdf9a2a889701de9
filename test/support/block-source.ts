import { type Json, type RpcCall, RpcFailure, unsupported } from "./rpc-server.ts";

/** Blocks, as a node gives them with their transactions, and their receipts. */
export type BlockSource = {
  chainId: number;
  head: number;
  finalized: number | null;
  block(number: number): Json | null;
  receipts(number: number): Json[] | null;
  numberOf(hash: string): number | undefined;
  /** The heights that may have transactions, in order. */
  busyBlocks(): number[];
};

export const quantity = (value: number | bigint) => `0x${value.toString(16)}` as const;

/** The height that a tag, a number or a hash names, if the source has reached it. */
export function resolveBlock(source: BlockSource, name: Json): number | undefined {
  const number = heightOf(source, name?.blockHash ?? name?.blockNumber ?? name ?? "latest");
  return number !== undefined && number <= source.head ? number : undefined;
}

function heightOf(source: BlockSource, name: string) {
  if (name === "latest" || name === "pending") return source.head;
  if (name === "finalized" || name === "safe") return source.finalized ?? undefined;
  if (name === "earliest") return 0;
  return name.length === 66 ? source.numberOf(name) : Number(name);
}

/** Answers the standard methods for blocks, transactions, receipts and logs. */
export function answerFromBlocks(source: BlockSource, { method, params }: RpcCall): Json {
  switch (method) {
    case "eth_chainId":
      return quantity(source.chainId);
    case "eth_blockNumber":
      return quantity(source.head);
    case "eth_getBlockByNumber":
    case "eth_getBlockByHash": {
      const number = resolveBlock(source, params[0]);
      const block = number === undefined ? null : source.block(number);
      if (!block || params[1]) return block;
      return { ...block, transactions: block.transactions.map(({ hash }: Json) => hash) };
    }
    case "eth_getBlockReceipts": {
      const number = resolveBlock(source, params[0]);
      return number === undefined ? null : source.receipts(number);
    }
    case "eth_getTransactionByHash":
      return reached(source)
        .flatMap((number) => source.block(number)?.transactions ?? [])
        .find(({ hash }) => hash === params[0]);
    case "eth_getTransactionReceipt":
      return reached(source)
        .flatMap((number) => source.receipts(number) ?? [])
        .find(({ transactionHash }) => transactionHash === params[0]);
    case "eth_getLogs":
      return getLogs(source, params[0]);
    default:
      throw unsupported(method);
  }
}

const reached = (source: BlockSource) => source.busyBlocks().filter((n) => n <= source.head);

/** Like many nodes, it answers a range past its head with the logs that it has. */
function getLogs(source: BlockSource, filter: Json) {
  const { blockHash, fromBlock = "latest", toBlock = "latest", address, topics } = filter;
  const from = heightOf(source, blockHash ?? fromBlock);
  const to = blockHash ? resolveBlock(source, blockHash) : heightOf(source, toBlock);
  if (from === undefined || to === undefined) throw new RpcFailure(-32000, "unknown block");
  if (from > to) throw new RpcFailure(-32602, "invalid block range params");

  const allows = (wanted: Json, value?: string) => {
    const choices: string[] = [wanted ?? []].flat();
    return !choices.length || choices.some((choice) => choice.toLowerCase() === value);
  };
  return reached(source)
    .filter((number) => from <= number && number <= to)
    .flatMap((number) => source.receipts(number) ?? [])
    .flatMap((receipt) => receipt.logs)
    .filter((log) => allows(address, log.address.toLowerCase()))
    .filter((log) => log.topics.length >= (topics?.length ?? 0))
    .filter((log) =>
      (topics ?? []).every((topic: Json, i: number) => allows(topic, log.topics[i])),
    );
}
