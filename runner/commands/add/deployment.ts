import { parseQuantity, toHex } from "../../rpc/protocol/quantities.ts";
import { RpcError } from "../../rpc/protocol/rpc-error.ts";
import { type Node, stateCall } from "./node.ts";
import { fields } from "./services.ts";
import { askServices, type Sources } from "./sources.ts";

type Search = Readonly<{ block?: bigint; from?: string; reasons: readonly string[] }>;

/**
 * The block in which the first of these contracts was deployed. `servicesFirst` saves the node
 * some 25 calls where they have been asked anyway. Otherwise they hear only of what it cannot find.
 */
export async function findDeployment(
  sources: Sources,
  addresses: readonly string[],
  servicesFirst: boolean,
) {
  let first: bigint | undefined;
  let nodeHasState = false;
  for (const address of addresses) {
    const node = await sources.node();
    if (first === 0n) break;
    // One call shows that a contract is no older than the first so far.
    if (first && nodeHasState && (await hasCode(node, address, first - 1n)) === false) continue;

    const ways = [() => byNode(node, address), () => byServices(sources, node, address)];
    let search: Search = { reasons: [] };
    for (const way of servicesFirst ? ways.reverse() : ways) {
      const next = await way();
      search = { ...next, reasons: [...search.reasons, ...next.reasons] };
      if (search.block !== undefined) break;
    }
    const { block, from, reasons } = search;
    if (block === undefined) {
      throw new Error(
        `cannot find the block in which ${address} was deployed: ${reasons.join("; ")}. Give --from-block N, or --from-block head.`,
      );
    }
    sources.log("info", `${address} was deployed in block ${block}, says ${from}`);
    if (first === undefined || block < first) [first, nodeHasState] = [block, from === "the node"];
  }
  return first;
}

async function byServices(sources: Sources, node: Node | string, address: string): Promise<Search> {
  const {
    answer: block,
    from,
    reasons,
  } = await askServices(sources, (service) => service.deployment(address));
  if (!block || typeof node === "string") return { block, from, reasons };
  // Too late a start would lose events without a sign.
  const isOlder = block > node.head || (await hasCode(node, address, block - 1n));
  return isOlder
    ? { reasons: [`${from} says ${block}, but the node has its code earlier`] }
    : { block, from, reasons };
}

/** Bisects. Where state is pruned it looks higher, so that a full node finds a recent contract. */
async function byNode(node: Node | string, address: string): Promise<Search> {
  if (typeof node === "string") return { reasons: [node] };
  let [without, within] = [-1n, node.head];
  let isProven = true;
  try {
    while (within - without > 1n) {
      const middle = (without + within) / 2n;
      const code = await node.ask(stateCall("eth_getCode", [address], middle)).catch(unlessPruned);
      if (code !== undefined && code !== "0x") within = middle;
      else [without, isProven] = [middle, code !== undefined];
    }
    if (within === 0n || (isProven && (await couldDeploy(node, within)))) {
      return { block: within, from: "the node", reasons: [] };
    }
    return { reasons: [`the node does not have the state before block ${within}`] };
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    return { reasons: [`the node failed: ${error.message}`] };
  }
}

/**
 * Some nodes answer for pruned state as if it were empty, which makes their oldest block look like
 * every contract's first. Then the block has no transaction, or its senders had no past either.
 */
async function couldDeploy(node: Node, block: bigint): Promise<boolean> {
  const call = { method: "eth_getBlockByNumber", params: [toHex(block), true], block };
  const { transactions } = fields(await node.ask(call));
  const sent = Array.isArray(transactions) ? transactions.map(fields) : [];
  const veteran = sent.find(
    ({ from, nonce }, place) =>
      parseQuantity(nonce) && sent.findIndex((other) => other.from === from) === place,
  );
  if (!veteran) return sent.length > 0;
  const before = stateCall("eth_getTransactionCount", [veteran.from], block - 1n);
  return Boolean(parseQuantity(await node.ask(before)));
}

/** Undefined if the node cannot tell. */
async function hasCode(node: Node | string, address: string, block: bigint) {
  if (typeof node === "string") return undefined;
  const [outcome] = await node.call([stateCall("eth_getCode", [address], block)]);
  return outcome?.ok ? outcome.result !== "0x" : undefined;
}

function unlessPruned(error: unknown): undefined {
  if (error instanceof RpcError && error.failure.kind === "pruned_history") return undefined;
  throw error;
}
