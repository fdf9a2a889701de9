import process from "node:process";
import { createEffect, indexer, S } from "envio";
import { createPublicClient, http, parseAbi } from "viem";

const abi = parseAbi(["function getReserves() view returns (uint112, uint112)"]);

// The calls of one block go through Multicall3, and several blocks share a request.
const client = createPublicClient({
  chain: { contracts: { multicall3: { address: "0xca11bde05977b3631167028862be2a173976ca11" } } },
  batch: { multicall: { batchSize: 4096 } },
  transport: http(process.env.ENVIO_RPC_URL, { batch: true, timeout: 120_000 }),
});

const getReserves = createEffect(
  {
    name: "getReserves",
    input: { pair: S.string, block: S.number },
    output: S.array(S.bigint),
    rateLimit: false,
  },
  ({ input }) =>
    client.readContract({
      abi,
      address: input.pair,
      functionName: "getReserves",
      blockNumber: BigInt(input.block),
    }),
);

indexer.onEvent({ contract: "Pair", event: "Swap", wildcard: true }, async ({ event, context }) => {
  const place = { block: event.block.number, ts: event.block.timestamp, pair: event.srcAddress };
  const { block, pair } = place;
  const [reserve0, reserve1] = await context.effect(getReserves, { pair, block });
  context.Swap.set({ id: `${block}-${event.logIndex}`, ...place, ...event.params });
  context.Reserves.set({ id: `${block}-${pair}`, ...place, reserve0, reserve1 });
});
