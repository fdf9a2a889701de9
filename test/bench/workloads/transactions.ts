import { headAbove, race, scaled, type Workload } from "../bench.ts";
import { withNode } from "../mock/node.ts";
import { bytes, factor } from "../report/format.ts";
import { judge, ratio } from "../report/results.ts";
import { envio } from "../tools/envio.ts";
import { withFloor } from "../tools/floor.ts";
import { pgEvm } from "../tools/pg-evm.ts";
import { runnerMemoryLimit, transferBlocks } from "./erc20.ts";
import { erc20, expectedTransfers, mainnet, ourTransfers, peerTransfers } from "./transfers.ts";

export const transactions: Workload = {
  summary: "the transfers with fields of their transactions and receipts, against Envio",
  async run(bench) {
    const blocks = scaled(bench, transferBlocks);
    const expected = expectedTransfers({
      to: blocks,
      extra: ({ body, receipt }) =>
        [body.nonce, body.value, receipt.gasUsed, receipt.effectiveGasPrice, receipt.status].map(
          BigInt,
        ),
    });
    const [ours, theirs] = [ourTransfers(expected), peerTransfers(expected)];
    const ourCheck = {
      columns: `${ours.columns}, tx.nonce, tx.value, gas_used, effective_gas_price, success::integer`,
      from: `${ours.from}
        join evm.transactions as tx using (chain_id, block_number, tx_index)
        join evm.receipts using (chain_id, block_number, tx_index)`,
      expected,
    };
    const theirCheck = {
      ...theirs,
      columns: `${theirs.columns}, nonce, "txValue", "gasUsed", "gasPrice", status`,
    };

    const options = { chain: mainnet, head: headAbove(blocks), keepRequests: true };
    const runs = await withNode(options, (node) =>
      race(
        bench,
        "with transaction fields",
        node,
        [
          ...withFloor(
            pgEvm({
              subscriptions: [{ ...erc20(1, blocks), include: ["transactions", "receipts"] }],
              checks: [ourCheck],
            }),
          ),
          envio({ project: "transactions", from: 1, to: blocks, checks: [theirCheck] }),
        ],
        3,
      ),
    );
    const speedUp = ratio(runs.envio?.wall, runs["pg-evm"]?.wall);
    judge(bench.results, "transaction fields: speed over Envio", speedUp, { atLeast: 2 }, factor);
    const memory = runs["pg-evm"]?.peakMemory;
    judge(
      bench.results,
      "transaction fields: runner memory",
      memory,
      { atMost: runnerMemoryLimit },
      bytes,
    );
  },
};
