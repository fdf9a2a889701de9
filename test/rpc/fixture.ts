import { afterAll, test as base, beforeAll } from "vitest";
import { createLog } from "../../runner/log.ts";
import { openNodes } from "../../runner/rpc/client/nodes.ts";
import { RpcError } from "../../runner/rpc/protocol/rpc-error.ts";
import { createDatabase } from "../support/database.ts";
import { hex, startNode } from "./fake-node.ts";

export const signal = new AbortController().signal;

export const header = (number) => ({
  method: "eth_getBlockByNumber",
  params: [hex(number), false],
  block: BigInt(number),
});
export const headers = (from, count) => Array.from({ length: count }, (_, n) => header(from + n));
export const latest = { method: "eth_getBlockByNumber", params: ["latest", false] };
export const numbers = (outcomes) => outcomes.map((outcome) => Number(outcome.result?.number));

/** Reads a range, checking that the pages tile it. */
export async function readAll(client, from, to, filter = {}, options = {}) {
  const pages = [];
  let next = BigInt(from);
  const range = { from: BigInt(from), to: BigInt(to) };
  for await (const page of client.logs(filter, range, { signal, ...options })) {
    if (page.range.from !== next)
      throw new Error(`a page starts at ${page.range.from}, not ${next}`);
    if (page.failure && !/too_(many|large)/.test(page.failure.kind))
      throw new RpcError(page.failure);
    next = page.range.to + 1n;
    pages.push(page);
  }
  if (next !== range.to + 1n) throw new Error(`the pages end before ${next}`);
  return { pages, logs: pages.flatMap((page) => page.logs) };
}

let lastChainId = 9_000_000;

/** The tests of a file share one database, and each gets a chain of its own in `rig`. */
export function rpcTest() {
  let database = null;
  beforeAll(async () => {
    database = await createDatabase();
  });
  afterAll(() => database.drop());

  return base.extend({
    // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
    rig: async ({}, use) => {
      const { sql } = database;
      const chainId = ++lastChainId;
      const cleanups = [];
      await sql`insert into evm.chains (chain_id) values (${chainId})`;
      const rig = {
        sql,
        chainId,
        lines: [],
        /** Starts a node that is not yet an endpoint. */
        async start(settings = {}) {
          const node = await startNode({ chainId, ...settings });
          cleanups.push(node.stop);
          return node;
        },
        /** Starts a node and adds it. `url` may be a function of the node. */
        async add(settings = {}, { url = (node) => node.url, ...columns } = {}) {
          const node = await rig.start(settings);
          await sql`insert into evm.endpoints ${sql({ chain_id: chainId, url: url(node), ...columns })}`;
          return node;
        },
        /** Opens what a runner would. */
        async open(options = {}) {
          const log = createLog({ write: (line) => rig.lines.push(line) });
          const nodes = openNodes({ sql, env: {}, log, ...options });
          cleanups.unshift(nodes.close);
          await nodes.sync();
          rig.nodes = nodes;
          return nodes.chain(BigInt(chainId));
        },
        async status() {
          await rig.nodes?.sync();
          const rows = await sql`
            select to_jsonb(status) as row from evm.endpoint_status as status
            where chain_id = ${chainId} order by name
          `;
          return rows.map(({ row }) => row);
        },
        async problem() {
          await rig.nodes?.sync();
          return (await sql`select evm_private.endpoint_problem(${chainId})`)[0].endpoint_problem;
        },
      };
      await use(rig);
      for (const cleanup of cleanups) await cleanup();
    },
  });
}
