import * as fc from "fast-check";
import { pad, toEventSelector, toHex } from "viem";
import { expect } from "vitest";
import { addMirroredFeeds } from "../../support/feeds.ts";
import { addSummer, handles, totalOf } from "../../support/handlers.ts";
import { createIndexer, eventually } from "../../support/indexer.ts";
import { alice, bob, carol, transfer, transferAbi } from "../../support/scripted-chain.ts";

const createdAbi = "event Created(address indexed child)";
const people = [alice, bob, carol];
const coins = [1, 2, 3, 4].map((id) => toHex(0xc01000 + id, { size: 20 }));
const block = fc.integer({ min: 0, max: 130 });
const some = (values: string[]) => fc.subarray(values, { minLength: 1 });
const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { freq: 2 });

const transaction = fc
  .record({
    token: fc.constantFrom(...coins),
    from: fc.constantFrom(...people),
    to: fc.constantFrom(...people),
    value: fc.integer({ min: 1, max: 100 }),
    child: fc.option(fc.constantFrom(...coins), { freq: 2 }),
  })
  .map(({ value, child, ...parties }) => {
    const script = transfer(value, parties);
    if (child && value > 80) {
      const topics = [toEventSelector(createdAbi), pad(child)];
      script.logs?.push({ address: parties.token, topics });
    }
    return { ...script, calls: [{ to: parties.to, value: BigInt(value) }] };
  });
const blockBody = fc.array(transaction, { maxLength: 2 });

const blank = { address: null, watchlist: null, abi: null, arguments: null, min_value: null };
const form = fc.record({ hex: fc.boolean(), store_raw: fc.boolean() });
const addresses = (values: string[], lists: string[]) =>
  fc.oneof(
    fc.constant({}),
    fc.record({ address: some(values) }),
    fc.record({ watchlist: fc.constantFrom(...lists) }),
  );
const amountFilter = maybe(
  fc.record({ value: fc.record({ gt: fc.integer({ min: 1, max: 90 }) }) }),
);
const filters = fc
  .oneof(
    fc.tuple(
      fc.record({
        dataset: fc.constant("logs"),
        abi: fc.constant(transferAbi),
        arguments: amountFilter,
      }),
      addresses(coins, ["coins", "children"]),
    ),
    fc.tuple(fc.constant({ dataset: "logs" }), addresses(coins, ["coins", "children"])),
    fc.tuple(
      fc.record({
        dataset: fc.constantFrom("transactions", "traces"),
        abi: maybe(fc.constant("function transfer(address to, uint256 value)")),
      }),
      addresses(people, ["people"]),
    ),
    fc.tuple(
      fc.record({
        dataset: fc.constantFrom("token_transfers", "native_transfers"),
        min_value: maybe(fc.integer({ min: 1, max: 90 })),
      }),
      addresses(people, ["people"]),
    ),
    fc.tuple(fc.constant({ dataset: "blocks" }), fc.constant({})),
  )
  .map(([dataset, parties]) => ({ ...blank, ...dataset, ...parties }));
const matching = fc.tuple(filters, form).map(([columns, { hex, store_raw }]) => ({
  ...columns,
  hex,
  store_raw: store_raw || !columns.abi,
}));
const ends = fc.tuple(block, maybe(block)).map(([from, length]) => ({
  from_block: from,
  to_block: length === null ? null : from + length,
}));
const include = fc.record({ include: maybe(some(["transactions", "receipts", "logs", "extra"])) });
const name = fc.constantFrom("a", "b", "c", "d");
const member = fc.oneof(
  fc.record({ watchlist: fc.constant("coins"), address: fc.constantFrom(...coins) }),
  fc.record({ watchlist: fc.constant("people"), address: fc.constantFrom(...people) }),
);

const kind = (name: string) => fc.constant(name);
export const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      kind: kind("insert"),
      name,
      columns: fc.tuple(matching, ends, include),
    }),
  },
  {
    weight: 4,
    arbitrary: fc.record({
      kind: kind("update"),
      name,
      columns: fc.oneof(matching, ends, include, fc.record({ hex: fc.boolean() })),
    }),
  },
  { weight: 3, arbitrary: fc.record({ kind: kind("join"), member, from: maybe(block) }) },
  {
    weight: 2,
    arbitrary: fc.record({
      kind: kind("mine"),
      depth: fc.nat(4),
      bodies: fc.array(blockBody, { minLength: 5, maxLength: 6 }),
    }),
  },
  fc.record({ kind: kind("delete"), name }),
  fc.record({ kind: kind("leave"), member }),
  fc.record({ kind: kind("backfill"), name, from: block, length: fc.nat(40) }),
  fc.record({ kind: kind("cancel") }),
  fc.record({ kind: kind("reindex"), name, from: block, length: fc.nat(80) }),
  fc.record({ kind: kind("rollback"), depth: fc.nat(100) }),
  fc.record({ kind: kind("rename"), name, to: name }),
  fc.record({ kind: kind("pause"), name: fc.oneof(name, fc.constant("maker")) }),
  fc.record({ kind: kind("factory"), parents: some(coins) }),
);

export async function apply(step, chain, { sql, insert }) {
  const update = (name: string, columns: object) => {
    const names = Object.keys(columns).join(", ");
    return sql.unsafe(
      `update evm.subscriptions set (${names}) =
         (select ${names} from jsonb_populate_record(null::evm.subscriptions, $1::text::jsonb))
       where name = $2`,
      [JSON.stringify(columns), name],
    );
  };
  const { name, member } = step;
  const [exists] = name ? await sql`select from evm.subscriptions where name = ${name}` : [];

  switch (step.kind) {
    case "insert": {
      const columns = Object.assign({ name, chain_id: chain.chainId }, ...step.columns);
      if (exists) return update(name, columns);
      await insert("evm.subscriptions", columns);
      return sql`update evm.feeds set subscriptions = subscriptions || ${name}::text`;
    }
    case "update":
      return update(name, step.columns);
    case "delete":
      await sql`update evm.feeds set subscriptions = array_remove(subscriptions, ${name})`;
      return sql`delete from evm.subscriptions where name = ${name}`;
    case "factory":
      return update("maker", { address: step.parents });
    case "join":
      return sql`
        insert into evm.watchlist_addresses ${sql({ ...member, from_block: step.from })}
        on conflict (watchlist, address) do update set from_block = excluded.from_block`;
    case "leave":
      return sql`
        delete from evm.watchlist_addresses
        where (watchlist, address) = (${member.watchlist}, ${member.address})`;
    case "backfill":
      return exists && sql`select evm.backfill(${name}, ${step.from}, ${step.from + step.length})`;
    case "reindex":
      return exists && sql`select evm.reindex(${name}, ${step.from}, ${step.from + step.length})`;
    case "rollback":
      return sql`select evm.rollback(${chain.chainId}, ${chain.head - step.depth})`;
    case "rename":
      return sql`
        update evm.subscriptions set name = ${step.to}
        where name = ${name} and ${step.to} not in (select name from evm.subscriptions)`;
    case "pause":
      return sql`update evm.subscriptions set enabled = not enabled where name = ${name}`;
    case "cancel":
      return sql`
        select evm.cancel_backfill(id) from evm.backfills where state <> 'cancelled' order by id limit 1`;
    default:
      chain.reorg(chain.head - step.depth);
      for (const body of step.bodies) chain.mine(...body);
  }
}

/** Every subscription's view and decoded tables, and the factory's children. */
async function visibleRows(indexer) {
  const relations = await indexer.rows(`
    select relname from pg_class
    where relnamespace = 'evm_decoded'::regnamespace and relkind in ('r', 'p', 'v') and not relispartition
  `);
  const rows = {};
  for (const name of [
    ...relations.map(({ relname }) => `evm_decoded.${relname}`),
    "evm.watchlist_addresses",
  ]) {
    rows[name] = (await indexer.rows(`table ${name}`)).map((row) => JSON.stringify(row)).sort();
  }
  return rows;
}

const factory = {
  watchlist: "children",
  subscription: "maker",
  event: "Created",
  argument: "child",
};

export function resetIfStale({ sql }) {
  return sql`select evm.reset_handler(name) from evm.handler_status where state = 'stale'`;
}

/** Starts a runner on a chain with a factory, a subscription to its children, a handler and feeds. */
export async function startEditing(seed: number, { chain, indexer }) {
  for (const body of await fc.sample(blockBody, { seed, numRuns: 120 })) chain.mine(...body);
  await indexer.subscribe("maker", { abi: createdAbi });
  await indexer.insert("evm.factories", factory);
  await indexer.subscribe("coin", { watchlist: "children", abi: transferAbi });
  await addSummer(indexer, "sums");
  const feeds = await addMirroredFeeds(indexer, ["maker", "coin"]);
  const runner = indexer.start();
  await indexer.reaches("maker", chain.head);
  return { runner, feeds };
}

/** Once all is done, the rows must be those of a new database with the same configuration. */
export async function expectFreshRows({ chain, node, indexer, newDatabase }) {
  await indexer.sql`update evm.subscriptions set enabled = true where not enabled`;
  chain.mineEmpty(1);
  const unsettled = `
    select name, state, problem from evm.status
    where state not in ('live', 'complete') or lag_blocks > 0 or head_block <> ${chain.head}`;
  await eventually(() => indexer.rows(unsettled), 90_000).toEqual([]);
  await resetIfStale(indexer);
  await handles(indexer, "sums", chain.head);
  const [{ sum }] = await indexer.rows("select sum(value) from evm_decoded.coin_transfer");
  expect(await totalOf(indexer, "sums")).toBe(sum);

  const fresh = createIndexer(await newDatabase());
  await fresh.addChain(chain.chainId, node.url);
  for (const row of await indexer.rows("table evm.subscriptions"))
    await fresh.insert("evm.subscriptions", row);
  await fresh.insert("evm.factories", factory);
  const members =
    "select watchlist, address, from_block from evm.watchlist_addresses where not discovered";
  for (const row of await indexer.rows(members)) await fresh.insert("evm.watchlist_addresses", row);
  for (const row of await indexer.rows("select * from evm.backfills where state <> 'cancelled'")) {
    await fresh.sql`select evm.backfill(${row.subscription}, ${row.from_block}, ${row.to_block})`;
  }
  await fresh.runUntilIdle();

  const expected = await visibleRows(fresh);
  expect(Object.values(expected).flat().length).toBeGreaterThan(20);
  expect(await visibleRows(indexer)).toEqual(expected);
  expect(await indexer.rows(`select * from evm.validate(${chain.chainId})`)).toEqual([]);
}
