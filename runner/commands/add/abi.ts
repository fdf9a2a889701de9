import { findImplementations, type Implementations } from "./proxies.ts";
import { fields } from "./services.ts";
import { askServices, type Sources } from "./sources.ts";

type Found = {
  /** By address, an implementation's before its proxy's, so that they get the plain table names. */
  readonly events: Map<string, unknown[]>;
  /** The implementations that have an ABI. Services' answers may lead in a circle. */
  readonly followed: Set<string>;
  /** Why events would be missing. */
  readonly gaps: string[];
};

/** A diamond has many facets. More than this is a service that has gone astray. */
const mostContracts = 500;

/**
 * The events of these contracts and of their implementations, as a JSON ABI. It throws if some
 * cannot be known, unless the user has named the events, which must then be among those found.
 */
export async function findAbi(sources: Sources, addresses: readonly string[], areNamed: boolean) {
  const found: Found = { events: new Map(), followed: new Set(), gaps: [] };
  for (const address of addresses) await addContract(sources, found, address);

  const distinct = new Set([...found.events.values()].flat().map((event) => JSON.stringify(event)));
  const [gap] = found.gaps;
  if (gap && !(areNamed && distinct.size > 0)) {
    const other = distinct.size > 0 ? ", or name the events that you need with --event" : "";
    throw new Error(`${gap}. Give the ABI with --abi FILE${other}.`);
  }
  for (const gap of found.gaps) sources.log("warn", gap);
  if (distinct.size === 0) {
    throw new Error(
      `the ABI of ${addresses.join(", ")} has no events. For a proxy, give its implementation's with --abi FILE. For calls, insert a subscription with the dataset transactions.`,
    );
  }
  return `[${[...distinct].join(",")}]`;
}

async function addContract(sources: Sources, found: Found, address: string): Promise<void> {
  const { log, chainId } = sources;
  const node = await sources.node();
  const onChain: Implementations =
    typeof node === "string" ? { sure: [], likely: [] } : await findImplementations(node, address);
  const own = await askServices(sources, (service) => service.contract(address));
  const named = own.answer?.implementations;

  // A service may name an implementation that has since been replaced.
  const needed = onChain.sure.length > 0 ? onChain.sure : (named ?? []);
  const all = new Set([...needed, ...(named ?? []), ...onChain.likely]);
  all.delete(address);
  let isProxy = false;
  for (const other of all) {
    const reasons = await addImplementation(sources, found, other);
    const gap = `no ABI was found for ${other}, an implementation of ${address}: ${reasons}`;
    if (reasons === undefined) isProxy = true;
    else if (needed.includes(other)) found.gaps.push(gap);
    else log("warn", gap);
  }

  if (own.answer) {
    log("info", `found the ABI of ${address} on ${own.from}`);
    found.events.set(address, eventsOf(own.answer.abi));
    if (named === undefined && typeof node === "string") {
      found.gaps.push(`${own.from} cannot tell what ${address} is a proxy of, if any, and ${node}`);
    }
  } else if (onChain.sure.length === 0) {
    found.gaps.push(
      `no ABI was found for ${address} on chain ${chainId}: ${own.reasons.join("; ")}`,
    );
  } else if (!onChain.isClone) {
    log(
      "warn",
      `the proxy ${address} has no ABI, so its own events, such as Upgraded, are left out: ${own.reasons.join("; ")}`,
    );
  }
  if (isProxy && !onChain.isClone) {
    log(
      "warn",
      `${address} is a proxy: events that only its earlier or later implementations have are left out`,
    );
  }
}

/** Gives the reasons if it has no ABI. */
async function addImplementation(
  sources: Sources,
  found: Found,
  address: string,
): Promise<string | undefined> {
  if (found.followed.has(address)) return undefined;
  if (found.followed.size === mostContracts) {
    throw new Error(
      `there are more than ${mostContracts} implementations. Give the ABI with --abi FILE.`,
    );
  }
  const { answer, from, reasons } = await askServices(sources, (service) =>
    service.contract(address),
  );
  if (!answer) return reasons.join("; ");
  found.followed.add(address);
  sources.log("info", `found the ABI of the implementation ${address} on ${from}`);
  for (const next of answer.implementations ?? []) {
    const missing = await addImplementation(sources, found, next);
    if (missing)
      sources.log("warn", `no ABI was found for ${next}, which ${address} names: ${missing}`);
  }
  found.events.set(address, eventsOf(answer.abi));
  return undefined;
}

function eventsOf(abi: readonly unknown[]): unknown[] {
  return abi.filter((entry) => fields(entry).type === "event");
}
