import { jsonb, type Sql } from "../../database/connect.ts";
import { excerpt } from "../excerpt.ts";

export type Watchlist = Readonly<{ name: string; isWatched: boolean }>;

export type Load = Readonly<{
  list: string;
  addresses: readonly string[];
  fromBlock?: bigint;
  signal: AbortSignal;
  onProgress: (addresses: number) => Promise<void>;
}>;

const batchSize = 50_000;

/** The list that a user means by a name, which need not exist yet. */
export async function findList(sql: Sql, written: string): Promise<Watchlist> {
  const [list] = await sql<[Watchlist]>`
    select name, exists (select from evm.subscriptions where watchlist = meant.name) as "isWatched"
    from evm_private.meant_watchlist(${written}) as meant (name)
  `;
  return list;
}

/** The head of the one chain on which the list is used. */
export async function headOf(sql: Sql, list: string): Promise<bigint> {
  const chains = await sql<{ head: string | null }[]>`
    select min(status.head_block) as head
    from evm.subscriptions as subscription
    join evm.status as status using (name)
    where subscription.watchlist = ${list}
    group by subscription.chain_id
  `;
  const head = chains.length === 1 ? chains[0]?.head : undefined;
  if (head) return BigInt(head);
  const cause =
    chains.length === 0
      ? "no subscription uses it"
      : chains.length > 1
        ? "it is used on several chains"
        : "no runner has seen its chain";
  throw new Error(
    `the head for ${excerpt(list)} is unknown: ${cause}. Give --from-block a number.`,
  );
}

/** Adds all the addresses or none. `later` counts members that were there, with a later start. */
export function addMembers(sql: Sql, { list, addresses, fromBlock, signal, onProgress }: Load) {
  const start = fromBlock?.toString() ?? null;
  return sql.begin(async (tx) => {
    const total = { added: 0, later: 0 };
    for (let done = 0; done < addresses.length; done += batchSize) {
      if (done > 0) await onProgress(done);
      signal.throwIfAborted();
      const batch = jsonb(tx, addresses.slice(done, done + batchSize));
      const [{ added, later }] = await tx<[typeof total]>`
        with given as (select address from jsonb_array_elements_text(${batch}) as address),
        added as (
          insert into evm.watchlist_addresses (watchlist, address, from_block)
          select ${list}, address, ${start}::bigint from given
          on conflict do nothing
          returning address
        )
        select
          (select count(*) from added)::integer as added,
          count(*) filter (where coalesce(${start}::bigint, 0) < (
            select member.from_block from evm.watchlist_addresses as member
            where member.address_bytes = evm.address(kept.address) and member.watchlist = ${list}
          ))::integer as later
        from (table given except table added) as kept
      `.signal(signal);
      total.added += added;
      total.later += later;
    }
    return total;
  });
}
