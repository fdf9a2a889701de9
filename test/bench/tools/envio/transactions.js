import { indexer } from "envio";

const everyTransfer = { contract: "ERC20", event: "Transfer", wildcard: true };

indexer.onEvent(everyTransfer, async ({ event, context }) => {
  const { block, transaction, params } = event;
  context.Transfer.set({
    id: `${block.number}-${event.logIndex}`,
    block: block.number,
    ts: block.timestamp,
    tx: transaction.hash,
    token: event.srcAddress,
    from: params.from,
    to: params.to,
    value: params.value,
    nonce: transaction.nonce,
    txValue: transaction.value,
    gasUsed: transaction.gasUsed,
    gasPrice: transaction.effectiveGasPrice,
    status: transaction.status,
  });
});
