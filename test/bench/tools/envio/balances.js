import { indexer } from "envio";

// Selecting no block field spares Envio a header for each block.
const transfer = { contract: "ERC20", event: "Transfer", fields: { block: [] } };

indexer.onEvent(transfer, async ({ event, context }) => {
  const { from, to, value } = event.params;
  if (from === to) return;
  // Reading both at once lets Envio load a whole batch's holders in one query.
  const [sender, recipient] = await Promise.all([context.Holder.get(from), context.Holder.get(to)]);
  context.Holder.set({ id: from, balance: (sender?.balance ?? 0n) - value });
  context.Holder.set({ id: to, balance: (recipient?.balance ?? 0n) + value });
});
