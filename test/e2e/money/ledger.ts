import { type Hex, toHex, zeroAddress } from "viem";
import { quantity } from "../../support/block-source.ts";
import { RpcFailure, type RpcServer } from "../../support/rpc-server.ts";
import { type ScriptedChain, transferTopic } from "../../support/scripted-chain.ts";

export const native = "0xeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee";

/** Gives a scripted node a state: each holder has `opening`, plus what the chain's logs moved. */
export function serveLedger(node: RpcServer, chain: ScriptedChain, opening = 1000n) {
  const ledger = {
    /** Blocks below this have no state. */
    oldestState: 0,
    deployedAt: 0,
    balanceOf(token: Hex, holder: Hex, block = chain.head) {
      const logs = chain.logs({
        address: token,
        topics: [transferTopic],
        toBlock: quantity(block),
      });
      const total = (topic: number) =>
        logs
          .filter((log) => BigInt(log.topics[topic]) === BigInt(holder))
          .reduce((sum, log) => sum + BigInt(log.data), 0n);
      return holder === zeroAddress ? 0n : opening + total(2) - total(1);
    },
    balanceCalls: () =>
      node.callsTo("eth_call").filter(({ params }) => params[0].data.startsWith("0x70a08231")),
  };
  const stateAt = (block: string) => {
    if (Number(block) < ledger.oldestState)
      throw new RpcFailure(-32000, "missing trie node 1a2b (path ) state is not available");
    return Number(block);
  };
  node.intercept("eth_getCode", ({ params }) =>
    stateAt(params[1]) < ledger.deployedAt ? "0x" : "0x60",
  );
  node.intercept("eth_call", ({ params: [{ to, data }, block] }) => {
    if (!data.startsWith("0x70a08231")) throw new RpcFailure(3, "execution reverted");
    return toHex(ledger.balanceOf(to, `0x${data.slice(-40)}`, stateAt(block)), { size: 32 });
  });
  return ledger;
}
