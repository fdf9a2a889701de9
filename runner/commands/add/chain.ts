import type { Sql } from "../../database/connect.ts";
import { UsageError, wholeNumber } from "../command.ts";
import { excerpt } from "../excerpt.ts";

export type Chain = Readonly<{ id: bigint; isListed: boolean }>;

type Named = Readonly<{ id: string; name: string | null }>;

export async function listChains(sql: Sql): Promise<Named[]> {
  return sql<Named[]>`select chain_id as id, name from evm.chains order by chain_id`;
}

/** The chain with this id or name, or without either the only one in evm.chains. */
export async function findChain(listed: readonly Named[], written?: string): Promise<Chain> {
  const ids = written === undefined ? listed.map(({ id }) => id) : await idsOf(written, listed);
  const [id] = ids;
  if (id !== undefined && ids.length === 1) {
    return { id: BigInt(id), isListed: listed.some((chain) => chain.id === id) };
  }
  const names = listed.map(({ id, name }) => (name ? `${id} (${name})` : id)).join(", ");
  const has = names ? `evm.chains has ${names}` : "evm.chains is empty";
  if (written === undefined)
    throw new UsageError(`${has}, so give ${names ? "--chain" : "--rpc URL"}`);
  const problem = id ? `could be ${ids.join(" or ")}` : "is no chain's name";
  throw new UsageError(`${excerpt(written)} ${problem}, so give --chain an id. ${has}`);
}

async function idsOf(written: string, listed: readonly Named[]): Promise<string[]> {
  if (/^\s*(-?\d+|0x[\da-f]+)\s*$/i.test(written)) {
    return [String(wholeNumber("chain", written, 1n, 2n ** 63n - 1n))];
  }
  const key = (name: string) => name.toLowerCase().replace(/[\s_-]/g, "");
  const isMeant = ({ name }: Named) => name !== null && key(name) === key(written);
  let found = listed.filter(isMeant);
  if (found.length === 0) {
    const known = Object.entries(await import("viem/chains")).flatMap(([alias, chain]) =>
      typeof chain === "object" && "id" in chain
        ? [alias, chain.name].map((name) => ({ id: String(chain.id), name }))
        : [],
    );
    found = known.filter(isMeant);
  }
  return [...new Set(found.map(({ id }) => id))];
}
