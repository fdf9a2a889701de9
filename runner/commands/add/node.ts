import { toHex } from "../../rpc/protocol/quantities.ts";
import { RpcError } from "../../rpc/protocol/rpc-error.ts";
import type { Call, ChainClient, Outcome } from "../../rpc/protocol/types.ts";

/** A chain's endpoints, as "pg-evm add" asks them. */
export type Node = Readonly<{
  head: bigint;
  call(calls: readonly Call[]): Promise<Outcome[]>;
  /** Throws RpcError if there is no result. */
  ask(call: Call): Promise<unknown>;
  /** The code at the head. */
  code(address: string): Promise<string>;
}>;

/** Throws RpcError if no endpoint answers. */
export async function openNode(client: ChainClient, signal: AbortSignal): Promise<Node> {
  const call: Node["call"] = (calls) => client.call(calls, { signal });
  const ask: Node["ask"] = async (one) => resultOf((await call([one]))[0] as Outcome);
  const head = BigInt(String(await ask({ method: "eth_blockNumber", params: [] })));
  const codes = new Map<string, string>();

  async function code(address: string): Promise<string> {
    const known = codes.get(address) ?? (await ask(stateCall("eth_getCode", [address], head)));
    codes.set(address, String(known).toLowerCase());
    return String(known).toLowerCase();
  }
  return { head, call, ask, code };
}

export function stateCall(method: string, params: readonly unknown[], block: bigint): Call {
  return { method, params: [...params, toHex(block)], block };
}

export function resultOf(outcome: Outcome): unknown {
  if (!outcome.ok) throw new RpcError(outcome.failure);
  return outcome.result;
}
