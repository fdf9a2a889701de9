import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { expect, onTestFinished } from "vitest";
import { eventually, type Indexer } from "./indexer.ts";
import type { Json } from "./rpc-server.ts";

export const secret = "whsec_cGctZXZtIGV4YW1wbGUga2V5LCAzMiBieXRlcyBvayE=";

/** What an application holds that applies a feed. It notes each event that does not fit. */
export class Mirror {
  readonly rows = new Map<string, Json>();
  readonly events: Json[] = [];
  readonly faults: string[] = [];

  apply(event: Json) {
    const { position, action, key, ...row } = event;
    const held = JSON.stringify(this.rows.get(key));
    if (position !== this.events.length + 1) this.faults.push(`${position} is out of turn`);
    if (held !== (action === "insert" ? undefined : JSON.stringify(row))) {
      this.faults.push(`${action} of ${key} at ${position}, when ${held} is held`);
    }
    this.events.push(event);
    if (action === "insert") this.rows.set(key, row);
    else this.rows.delete(key);
  }
}

export async function feedStatus(indexer: Indexer, name: string) {
  return (await indexer.rows(`select * from evm.feed_status where name = '${name}'`))[0];
}

/** Reads and acknowledges all that a feed has now, applies it, and returns it. */
export async function drain(indexer: Indexer, name: string, mirror = new Mirror()) {
  const events = await indexer.rows(`
    with event as materialized (select * from evm.read_feed('${name}', 100000))
    select event.* from event, evm.ack_feed('${name}', (select max(position) from event))
    order by position`);
  for (const event of events) mirror.apply(event);
  return events;
}

/** `+5` for the insert of a row whose value is 5, and `-5` for its delete. */
export const signed = (events: Json[]) =>
  events.map(({ action, data }) => `${action === "insert" ? "+" : "-"}${data.value}`);

/** A row as text, in which the spelling of numbers and times and the order of keys do not count. */
function canonical(table: string, data: Json) {
  const plain = (_: string, value: Json) => {
    if (typeof value === "number") return String(value);
    if (value?.constructor !== Object) return value;
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => a.localeCompare(b)));
  };
  return `${table} ${JSON.stringify({ ...data, block_time: Date.parse(data.block_time) }, plain)}`;
}

/** The rows that a feed must come to, as a user reads them from the tables and views. */
async function rowsOf(indexer: Indexer, name: string) {
  const relations = await indexer.rows(`
    select relname, coalesce(feed.from_block, 0) as first,
           case when final_only then final_through else 1e9 end as last
    from evm.feeds as feed
    join evm.subscriptions as config on config.name = any (feed.subscriptions)
    join evm.status on status.name = config.name
    join pg_class on relnamespace = 'evm_decoded'::regnamespace and case
      when abi is null then relname = config.name
      else obj_description(oid, 'pg_class') like '%decoded for subscription ' || config.name || '.'
    end
    where feed.name = '${name}'`);
  const rows: string[] = [];
  for (const { relname, first, last } of relations) {
    const found = await indexer.sql.unsafe(`
      select to_json(stored.*)::text as row from evm_decoded.${relname} as stored
      where block_number between ${first} and ${last}`);
    // The third argument keeps the digits that a double would lose.
    const exact = (_: string, value: Json, parsed?: Json) =>
      typeof value === "number" ? parsed.source : value;
    for (const { row } of found) {
      rows.push(canonical(relname, JSON.parse(row.replaceAll('"\\\\x', '"0x'), exact)));
    }
  }
  return rows.sort();
}

/** Waits until a feed has nothing more to give, and holds its mirror against the tables. */
export async function expectMirrored(indexer: Indexer, name: string, mirror: Mirror) {
  await eventually(async () => {
    const status = await feedStatus(indexer, name);
    if (!status.is_webhook) await drain(indexer, name, mirror);
    return status;
  }).toMatchObject({ state: "idle", backlog: 0, problem: null });

  expect(mirror.faults).toEqual([]);
  const held = [...mirror.rows.values()].map((row) => canonical(row.table_name, row.data));
  expect(held.sort()).toEqual(await rowsOf(indexer, name));
}

export type Request = { id: string; body: string; headers: http.IncomingHttpHeaders; url: string };
/** A status, or undefined if it has dealt with the response itself. */
type Answer = (response: http.ServerResponse, request: Request) => number | undefined;

/**
 * Receives a webhook until the test ends, and checks it with the official library. It applies a
 * delivery before it answers, so one that it then fails comes twice, and is known by its id.
 */
export async function startReceiver(answer: Answer = () => 200, key = secret) {
  const bodies = new Map<string, string>();
  const receiver = { url: "", mirror: new Mirror(), requests: [] as Request[], answer };
  const { mirror } = receiver;

  const server = http.createServer(async (incoming, response) => {
    const body = await text(incoming).catch(() => undefined);
    if (body === undefined) return;
    const { headers, url = "" } = incoming;
    const request = { id: String(headers["webhook-id"]), body, headers, url };
    receiver.requests.push(request);
    try {
      const { events } = new Webhook(key).verify(body, headers as Json) as Json;
      if (!bodies.has(request.id)) for (const event of events) mirror.apply(event);
      else if (bodies.get(request.id) !== body) throw new Error("another body for a known id");
      bodies.set(request.id, body);
    } catch (error) {
      mirror.faults.push(`${request.id}: ${error}`);
    }
    const status = receiver.answer(response, request);
    if (status) response.writeHead(status).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  receiver.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return receiver;
}

/** Adds the feed `pulled` and the webhook `pushed`, whose receiver fails its first request of five. */
export async function addMirroredFeeds(indexer: Indexer, subscriptions: string[]) {
  let count = 0;
  const receiver = await startReceiver((response) => {
    if (++count % 5 !== 1) return 200;
    if (count % 2 === 0) return 500;
    response.destroy();
  });
  const pulled = new Mirror();
  await indexer.insert("evm.feeds", { name: "pulled", subscriptions });
  const { url } = receiver;
  const webhook = { name: "pushed", subscriptions, url, secret, max_body_bytes: 1_000_000 };
  await indexer.insert("evm.feeds", webhook);

  return {
    read: () => drain(indexer, "pulled", pulled),
    async expectEqualToTables() {
      await expectMirrored(indexer, "pulled", pulled);
      await expectMirrored(indexer, "pushed", receiver.mirror);
      expect(Math.min(pulled.rows.size, count - 1)).toBeGreaterThan(0);
    },
  };
}
