// Sends recorded requests and drops the replies unread, while it copies finished rows into tables.

import { createReadStream, readFileSync } from "node:fs";
import { request } from "node:http";
import process from "node:process";
import { pipeline } from "node:stream/promises";
import postgres from "postgres";
import { times } from "../shared.ts";
import type { FloorPlan } from "./floor.ts";

const { DATABASE_URL = "", RPC_URL = "" } = process.env;
const plan: FloorPlan = JSON.parse(readFileSync(process.argv[2] ?? "", "utf8"));
const width = 4;

async function inParallel<Item>(items: Item[], action: (item: Item) => Promise<unknown>) {
  const queue = items.values();
  await Promise.all(
    times(width, async () => {
      for (const item of queue) await action(item);
    }),
  );
}

const receive = (body: string): Promise<void> =>
  new Promise((resolve, reject) => {
    request(RPC_URL, { method: "POST" }, (response) => response.resume().on("end", resolve))
      .on("error", reject)
      .end(body);
  });

/** Each table gets a connection of its own, since a pool may queue a query behind a COPY. */
async function copyIn({ name, file }: FloorPlan["tables"][number]): Promise<void> {
  // The replica role keeps triggers from firing.
  const sql = postgres(DATABASE_URL, {
    max: 1,
    connection: { session_replication_role: "replica" },
  });
  const table = await sql.unsafe(`copy ${name} from stdin (format binary)`).writable();
  await pipeline(createReadStream(file, { highWaterMark: 1 << 20 }), table);
  await sql.end();
}

await Promise.all([inParallel(plan.requests, receive), inParallel(plan.tables, copyIn)]);
