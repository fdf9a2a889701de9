import { eventually, type Indexer } from "./indexer.ts";
import type { Json } from "./rpc-server.ts";

/** Creates a function of this PL/pgSQL body, or replaces it. */
export function defineHandler(indexer: Indexer, name: string, body: string) {
  return indexer.sql.unsafe(`
    create or replace function ${name}(chain bigint, first bigint, last bigint)
    returns void language plpgsql as $body$ begin ${body}; end $body$
  `);
}

/** Adds to what it has, so that a block seen twice or never shows. */
export const summing = (name: string, source = "coin") => `
  insert into ${name}_calls values (chain, first, last);
  insert into ${name}_totals as totals
  select "to", sum(value) from evm_decoded.${source}_transfer
  where chain_id = chain and block_number between first and last
  group by 1
  on conflict (holder) do update set total = totals.total + excluded.total`;

/** Registers a handler that sums the transfers of `coin`, and lists its calls. */
export async function addSummer(indexer: Indexer, name: string, columns: Json = {}, body?: string) {
  await indexer.sql.unsafe(`
    create table ${name}_totals (holder bytea primary key, total numeric);
    create table ${name}_calls (chain_id bigint, low bigint, high bigint, primary key (chain_id, low));
  `);
  await defineHandler(indexer, name, body ?? summing(name));
  await indexer.insert("evm.handlers", {
    name,
    subscriptions: ["coin"],
    function: name,
    tables: [`${name}_totals`, `${name}_calls`],
    ...columns,
  });
}

export async function totalOf(indexer: Indexer, name: string) {
  return (await indexer.rows(`select sum(total) from ${name}_totals`))[0].sum;
}

export async function callsOf(indexer: Indexer, name: string) {
  const rows = await indexer.rows(`select low, high from ${name}_calls order by chain_id, low`);
  return rows.map(({ low, high }) => [low, high]);
}

export async function handlerStatus(indexer: Indexer, name: string) {
  return (await indexer.rows(`select * from evm.handler_status where name = '${name}'`))[0];
}

export function handles(indexer: Indexer, name: string, block: number) {
  return eventually(() => handlerStatus(indexer, name)).toMatchObject({
    handled_through: block,
    state: "idle",
  });
}
