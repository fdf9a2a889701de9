import { indexer } from "envio";

const pairCreated = { contract: "Factory", event: "PairCreated", fields: { block: [] } };

indexer.contractRegister(pairCreated, async ({ event, context }) => {
  context.chain.Pair.add(event.params.pair);
});

indexer.onEvent(pairCreated, async ({ event, context }) => {
  const { pair, token0, token1 } = event.params;
  context.Pair.set({ id: pair, block: event.block.number, token0, token1 });
});

indexer.onEvent({ contract: "Pair", event: "Swap" }, async ({ event, context }) => {
  const { sender, to, paid, received } = event.params;
  context.Swap.set({
    id: `${event.block.number}-${event.logIndex}`,
    block: event.block.number,
    ts: event.block.timestamp,
    pair: event.srcAddress,
    sender,
    to,
    paid,
    received,
  });
});
