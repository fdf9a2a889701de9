import { Buffer } from "node:buffer";
import { keccak256, toFunctionSelector } from "viem/utils";
import { toHex } from "../../rpc/protocol/quantities.ts";
import type { Outcome } from "../../rpc/protocol/types.ts";
import { type Node, resultOf, stateCall } from "./node.ts";
import { addressesIn } from "./services.ts";

export type Implementations = Readonly<{
  /** By a standard, so that without their ABIs events would be missing. */
  sure: readonly string[];
  /** From a getter that factories have too. */
  likely: readonly string[];
  /** Whether it is a clone, which has no events of its own and never changes. */
  isClone?: boolean;
}>;

const slot = (name: string, less = 0n) => toHex(BigInt(keccak256(Buffer.from(name))) - less);

/** The beacon's, and then the implementation's by ERC-1967, ZeppelinOS and ERC-1822. */
const slots = [
  slot("eip1967.proxy.beacon", 1n),
  slot("eip1967.proxy.implementation", 1n),
  slot("org.zeppelinos.proxy.implementation"),
  slot("PROXIABLE"),
];

/** PUSH of an address, GAS and DELEGATECALL: ERC-1167, and its shorter and longer relatives. */
const cloneCall = /^0x(?:..){0,100}?(?:73(.{40})|72(.{38})|71(.{36})|70(.{34})|6f(.{32}))5af4/;
const longestClone = 2 + 2 * 500;

/** The contracts whose code runs at this address, by the node's state at its head. */
export async function findImplementations(node: Node, address: string): Promise<Implementations> {
  const code = await node.code(address);
  // An account's delegation by EIP-7702.
  if (/^0xef0100.{40}$/.test(code))
    return { sure: [`0x${code.slice(8)}`], likely: [], isClone: true };
  if (!delegates(code)) return { sure: [], likely: [] };

  const view = (to: string, name: string) =>
    stateCall("eth_call", [{ to, data: toFunctionSelector(`${name}()`) }], node.head);
  const [facets, masterCopy, getter, ...stored] = await node.call([
    ...["facetAddresses", "masterCopy", "implementation"].map((name) => view(address, name)),
    ...slots.map((slot) => stateCall("eth_getStorageAt", [address, slot], node.head)),
  ]);
  const [beacon, ...direct] = stored.map((outcome) => addressesOf(resultOf(outcome)));
  const viaBeacon = await node.call((beacon ?? []).map((to) => view(to, "implementation")));

  const cloned =
    code.length <= longestClone ? cloneCall.exec(code)?.slice(1).find(Boolean) : undefined;
  const sure = [
    ...direct.flat(),
    ...viaBeacon.flatMap((outcome) => addressesOf(returned(outcome))),
    // ERC-2535. The first two words are the array's offset and length.
    ...addressesOf(returned(facets)?.slice(2 + 128)),
    ...addressesOf(returned(masterCopy)),
    ...(cloned ? [`0x${cloned.padStart(40, "0")}`] : []),
  ];
  const isClone = cloned !== undefined && sure.length === 1;
  return { sure, likely: addressesOf(returned(getter)), isClone };
}

/** Whether the code has a DELEGATECALL. Most contracts have none, and so need no further call. */
function delegates(code: string): boolean {
  const bytes = Buffer.from(code.slice(2), "hex");
  for (let at = 0; at < bytes.length; at++) {
    const opcode = bytes[at] ?? 0;
    if (opcode === 0xf4) return true;
    if (opcode >= 0x60 && opcode <= 0x7f) at += opcode - 0x5f;
  }
  return false;
}

/** A contract that lacks a function fails in many ways, but a node's own failure is no answer. */
function returned(outcome: Outcome | undefined): string | undefined {
  if (!outcome || (!outcome.ok && /^(reverted|bad_request)$/.test(outcome.failure.kind))) return;
  return String(resultOf(outcome));
}

/** The words of some data that are addresses. Small numbers are not. */
function addressesOf(data: unknown): string[] {
  const words =
    String(data ?? "")
      .replace(/^0x/, "")
      .match(/.{1,64}/g) ?? [];
  const padded = words.map((word) => word.padStart(64, "0"));
  return addressesIn(
    padded.filter((word) => /^0{24}(?!0{30})/.test(word)).map((word) => `0x${word.slice(24)}`),
  );
}
