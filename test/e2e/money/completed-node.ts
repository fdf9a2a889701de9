import { answerFromBlocks, quantity } from "../../support/block-source.ts";
import { corpusNode, readCase, recorded } from "../../support/corpus.ts";
import { type Json, type RpcNode, unsupported } from "../../support/rpc-server.ts";
import { buildBlock, digest } from "../../support/scripted-block.ts";

/**
 * Replays a case in one trace dialect. Some cases recorded traces but no body: theirs is rebuilt
 * from the top-level frames, around whatever header and receipts were recorded.
 */
export function completedNode(name: string, dialect: "parity" | "geth"): RpcNode {
  const [number] = readCase(name).blocks;
  const traces = recorded(name, "trace_block")[0] ?? tracesOfReplay(name, number);
  const { block, receipts } = readBody(name) ?? rebuildBody(name, number, traces);
  const recordings = corpusNode(name);

  return {
    answer(call) {
      const { method } = call;
      if (method.startsWith(dialect === "geth" ? "trace_" : "debug_")) throw unsupported(method);
      if (method === "trace_block") return traces;
      if (method.startsWith("trace_")) return recordings.answer(call);
      if (method.startsWith("debug_")) return recorded(name, "debug_traceBlockByNumber")[0];
      const source = {
        chainId: 1,
        head: number,
        finalized: number,
        block: (height: number) => (height === number ? block : null),
        receipts: () => receipts,
        numberOf: () => number,
        busyBlocks: () => [number],
      };
      return answerFromBlocks(source, call);
    },
  };
}

function readBody(name: string) {
  const [block] = recorded(name, "eth_getBlockByNumber");
  return block && { block, receipts: recorded(name, "eth_getBlockReceipts")[0] };
}

function tracesOfReplay(name: string, blockNumber: number): Json[] {
  const [{ hash: blockHash }] = recorded(name, "erigon_getHeaderByNumber");
  return recorded(name, "trace_replayBlockTransactions")
    .find(([first]) => first.trace.length > 0)
    .flatMap(({ trace, transactionHash }: Json, transactionPosition: number) =>
      trace.map((frame: Json) => ({
        ...frame,
        blockHash,
        blockNumber,
        transactionHash,
        transactionPosition,
      })),
    );
}

function rebuildBody(name: string, number: number, traces: Json[]) {
  const tops = traces.filter((frame) => frame.transactionHash && frame.traceAddress.length === 0);
  const built = buildBlock(
    {
      chainId: 1,
      number,
      hash: traces[0].blockHash,
      parentHash: digest(name),
      time: 1_500_000_000,
    },
    {
      transactions: tops.map(({ type, action, result, error }) => ({
        type: type === "create" ? "CREATE" : "CALL",
        from: action.from,
        to: action.to ?? result?.address,
        value: BigInt(action.value),
        input: action.input ?? action.init,
        reverts: Boolean(error),
      })),
    },
  );
  const receipts =
    recorded(name, "eth_getBlockReceipts")[0] ??
    built.receipts.map((receipt, i) => ({ ...receipt, transactionHash: tops[i].transactionHash }));
  const transactions = built.block.transactions.map((transaction, i) => ({
    ...transaction,
    type: quantity(0),
    hash: tops[i].transactionHash,
    gasPrice: receipts[i].effectiveGasPrice,
  }));
  const [header] = recorded(name, "erigon_getHeaderByNumber");
  return { block: { ...built.block, ...header, transactions }, receipts };
}

/** Replays a Polygon case that recorded no traces. Its frames are the moves that bor logged. */
export function tracedByLogs(name: string): RpcNode {
  const recordings = corpusNode(name);
  const [{ transactions }] = recorded(name, "eth_getBlockByNumber");
  const traces = recorded(name, "eth_getBlockReceipts")[0].map((receipt: Json, index: number) => {
    const { from, to, value, hash } = transactions[index];
    const failed = receipt.status === "0x0";
    const moves = receipt.logs
      .filter(({ topics }: Json) => topics[0]?.startsWith("0xe6497e3e"))
      .map(({ topics, data }: Json) => ({
        type: "CALL",
        from: `0x${topics[2].slice(-40)}`,
        to: `0x${topics[3].slice(-40)}`,
        value: quantity(BigInt(data.slice(0, 66))),
      }));
    const calls = moves.slice(BigInt(value) > 0n ? 1 : 0);
    const root = { type: to ? "CALL" : "CREATE", from, to: to ?? receipt.contractAddress, value };
    return { txHash: hash, result: { ...root, calls, error: failed ? "failed" : undefined } };
  });
  return {
    answer: (call) =>
      call.method.startsWith("debug_traceBlock") ? traces : recordings.answer(call),
  };
}
