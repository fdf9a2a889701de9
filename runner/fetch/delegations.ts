import type { Hex } from "viem";
import { toHex } from "../rpc/protocol/quantities.ts";
import {
  addressBytes,
  type Fields,
  fieldsOf,
  hexOf,
  isZero,
  padded,
  quantity,
} from "../stage/fields.ts";
import type { Change } from "../stage/state-diffs.ts";
import { answerOf, ask, type Block, callFor, type Job } from "./job.ts";
import type { Dialect } from "./plan.ts";

// EIP-7702. The stateDiff of reth and anvil leaves out the code that an authorization sets. Their
// prestateTracer, like older geth's, gives code that was cleared as it gives code that stayed.
// Only the signature says whose code it was, and SQL cannot recover a signer.

type Diff = Readonly<{ index: number; changes: Change[] }>;

const halfCurveOrder = 0x7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0n;

/** Adds to a block's diffs, which are in order, the delegations that the tracer did not show. */
export async function addDelegations(
  job: Job,
  block: Block,
  dialect: Dialect,
  diffs: readonly Diff[],
): Promise<void> {
  if (block.authorizations.size === 0) return;
  const codeOf = new Map<string, unknown>();

  for (const { index, changes } of diffs) {
    const shown = changes.filter(
      ({ field, before, after }) => field === "code" && before !== after,
    );
    for (const { address, after } of shown) codeOf.set(address.toLowerCase(), after ?? "0x");
    const sent = block.authorizations.get(index);
    if (sent === undefined) continue;
    const list = sent.list.map((item) => fieldsOf(item, "authorization"));
    if (dialect === "geth" && !list.some(({ address }) => isZero(address))) continue;

    const unexplained = changes.filter(
      ({ field, address }) => field === "nonce" && !shown.some((code) => code.address === address),
    );
    for (const [address, after] of await delegate(job, sent.from, list, unexplained)) {
      const isOwn = (change: Change) => change.address.toLowerCase() === address;
      const before =
        dialect === "geth"
          ? changes.find((change) => change.field === "code" && isOwn(change))?.before
          : (codeOf.get(address) ?? (await codeBefore(job, block, address)));
      changes.push({ address, field: "code", before, after });
      codeOf.set(address, after);
    }
  }
}

/** The code that the authorizations leave on those accounts whose nonces show that they applied. */
async function delegate(
  job: Job,
  sender: unknown,
  authorizations: readonly Fields[],
  nonces: readonly Change[],
): Promise<Map<string, Hex>> {
  const read = (value: unknown) => BigInt(padded(value ?? "0x", "stateDiff.nonce"));
  const accounts = nonces.map((change) => {
    const address = change.address.toLowerCase();
    // The sender's first nonce goes to the transaction itself.
    const spent = address === String(sender).toLowerCase() ? 1n : 0n;
    return { address, next: read(change.before) + spent, end: read(change.after) };
  });

  const codes = new Map<string, Hex>();
  for (const authorization of authorizations) {
    const nonce = BigInt(quantity(authorization.nonce, "authorization.nonce"));
    const able = accounts.filter(({ next, end }) => next === nonce && next < end);
    const signer = able.length > 0 ? await signerOf(authorization, job.chainId) : undefined;
    const account = able.find(({ address }) => address === signer);
    if (account === undefined) continue;
    account.next++;
    const target = hexOf(authorization.address, "authorization.address", addressBytes);
    codes.set(account.address, isZero(target) ? "0x" : `0xef0100${target.slice(2)}`);
  }
  return codes;
}

/** Undefined for an authorization that is not valid on this chain. Anyone may send such a one. */
async function signerOf(item: Fields, ownChain: bigint): Promise<string | undefined> {
  const { recoverAuthorizationAddress } = await import("viem/utils");
  const read = (value: unknown) => BigInt(quantity(value, "authorization"));
  const [chainId, yParity] = [read(item.chainId), read(item.yParity ?? item.v)];
  if (chainId !== 0n && chainId !== ownChain) return undefined;
  if (yParity > 1n || read(item.s) > halfCurveOrder) return undefined;
  const authorization = {
    address: hexOf(item.address, "authorization.address", addressBytes),
    chainId: Number(chainId),
    nonce: Number(read(item.nonce)),
    r: padded(item.r, "authorization.r"),
    s: padded(item.s, "authorization.s"),
    yParity: Number(yParity),
  };
  return recoverAuthorizationAddress({ authorization }).then(
    (signer) => signer.toLowerCase(),
    () => undefined,
  );
}

async function codeBefore(job: Job, { number }: Block, address: string): Promise<unknown> {
  const outcomes = await ask(job, [address], () =>
    callFor(number - 1, "eth_getCode", address, toHex(number - 1)),
  );
  return outcomes.map(([, outcome]) => answerOf(number, outcome).result)[0];
}
