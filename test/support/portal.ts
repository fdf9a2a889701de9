// An SQD Portal on loopback, built from its documented wire format.

import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { onTestFinished } from "vitest";
import { quantity } from "./block-source.ts";
import { type Json, RpcFailure, type RpcNode } from "./rpc-server.ts";

const ofType = (type: string, read: (frame: Json) => Json) => (frame: Json) =>
  frame.type === type ? read(frame) : undefined;

/** What each filter of a selector reads of a row. */
const filters: Record<string, Record<string, (row: Json) => Json>> = {
  logs: {
    address: (log) => log.address,
    ...Object.fromEntries([0, 1, 2, 3].map((n) => [`topic${n}`, (log: Json) => log.topics[n]])),
  },
  transactions: { from: (tx) => tx.from, to: (tx) => tx.to, sighash: (tx) => tx.sighash },
  traces: {
    callFrom: ofType("call", ({ action }) => action.from),
    callTo: ofType("call", ({ action }) => action.to),
    callSighash: ofType("call", ({ action }) => action.sighash),
    createFrom: ofType("create", ({ action }) => action.from),
    createResultAddress: ofType("create", ({ result }) => result?.address),
    suicideAddress: ofType("suicide", ({ action }) => action.address),
    suicideRefundAddress: ofType("suicide", ({ action }) => action.refundAddress),
    rewardAuthor: ofType("reward", ({ action }) => action.author),
  },
};
const queryKeys = ["type", "fromBlock", "toBlock", "parentBlockHash", "includeAllBlocks", "fields"];

export type PortalData = {
  head(): Promise<number>;
  /** The heights from one to another that may have rows. */
  busyBlocks(from: number, to: number): number[];
  /** A block with all its rows, as a Portal spells them. */
  line(number: number): Promise<Json>;
};

/** A Portal's copy of a node's chain. */
export function portalDataOf(node: RpcNode, busyBlocks?: () => number[]): PortalData {
  const ask = (method: string, ...params: Json[]) => node.answer({ method, params });
  const sighash = (input = "") => (input.length >= 10 ? input.slice(0, 10) : null);
  return {
    head: async () => Number((await ask("eth_getBlockByNumber", "finalized", false)).number),
    busyBlocks: (from, to) =>
      busyBlocks?.().filter((number) => from <= number && number <= to) ??
      Array.from({ length: to - from + 1 }, (_, i) => from + i),
    async line(number) {
      const block = await ask("eth_getBlockByNumber", quantity(number), true);
      const hasAny = block.transactions.length > 0;
      const receipts = hasAny ? await ask("eth_getBlockReceipts", quantity(number)) : [];
      const frames = hasAny ? await ask("trace_block", quantity(number)) : [];
      const { hash, parentHash, timestamp } = block;
      return {
        header: { number, hash, parentHash, timestamp: Number(timestamp) },
        transactions: block.transactions.map((tx: Json) => ({ ...tx, sighash: sighash(tx.input) })),
        traces: frames.map(({ type, action, result }: Json) => ({
          type,
          action: { ...action, sighash: sighash(action.input) },
          result,
        })),
        logs: receipts
          .flatMap(({ logs }: Json) => logs)
          .map((log: Json) => ({
            ...log,
            logIndex: Number(log.logIndex),
            transactionIndex: Number(log.transactionIndex),
          })),
      };
    },
  };
}

/** Serves until the test ends. Set its fields to make it lag, lack or fail. */
export async function servePortal(data: PortalData) {
  const portal = {
    url: "",
    queries: [] as Json[],
    first: 0,
    last: Infinity,
    lacks: [] as string[],
    /** A reply ends after so many lines, as if it were whole. */
    mostLines: Infinity,
    /** Takes over the next requests for a stream, one each. It gets the honest body. */
    faults: [] as ((response: http.ServerResponse, body: string) => unknown)[],
    isDown: false,
  };
  const headOf = async () => Math.min(await data.head(), portal.last);
  const pick = (row: Json, fields: Json = {}) =>
    Object.fromEntries(Object.keys(fields).map((name) => [name, row[name]]));

  async function stream(query: Json): Promise<[number, string]> {
    const tables = Object.keys(query).filter((key) => !queryKeys.includes(key));
    for (const table of tables) {
      if (portal.lacks.includes(table)) return [400, `table '${table}' does not exist`];
      const unknown = query[table].flatMap(Object.keys).find((key: string) => !filters[table][key]);
      if (unknown) return [400, `unknown field \`${unknown}\``];
    }
    if (query.fromBlock < portal.first) return [400, `dataset starts from block ${portal.first}`];
    const to = Math.min(query.toBlock, await headOf());
    if (query.fromBlock > to) return [204, ""];
    const parent = query.parentBlockHash && (await data.line(query.fromBlock)).header.parentHash;
    if (parent !== query.parentBlockHash) return [409, '{"previousBlocks":[]}'];

    const lines = [];
    for (const number of new Set([...data.busyBlocks(query.fromBlock, to), to])) {
      const block = await data.line(number);
      const lists = tables.map((table) => {
        const rows = block[table].filter((row: Json) =>
          query[table].some((selector: Json) =>
            Object.entries<Json>(selector).every(([key, values]) =>
              values.includes(filters[table][key](row)),
            ),
          ),
        );
        const fields = query.fields[table.slice(0, -1)];
        return [table, table === "traces" ? rows : rows.map((row: Json) => pick(row, fields))];
      });
      const filled = lists.filter(([, rows]) => rows.length > 0);
      if (filled.length === 0 && number < to) continue;
      const header = pick(block.header, query.fields.block);
      lines.push(`${JSON.stringify({ header, ...Object.fromEntries(filled) })}\n`);
      if (lines.length >= portal.mostLines) break;
    }
    return [200, lines.join("")];
  }

  async function respond(request: http.IncomingMessage, response: http.ServerResponse) {
    const asked = await text(request).catch(() => undefined);
    if (asked === undefined || portal.isDown) return response.writeHead(502).end("Bad Gateway");
    const route = `${request.method} ${request.url}`;
    if (route === "GET /datasets/test/finalized-head") {
      const { number, hash } = (await data.line(await headOf())).header;
      return response.end(JSON.stringify({ number, hash }));
    }
    if (route !== "POST /datasets/test/finalized-stream") return response.writeHead(404).end();
    if (asked.length > 256 * 1024) return response.writeHead(400).end("Query is too large");

    const query = JSON.parse(asked);
    portal.queries.push(query);
    const [status, body] = await stream(query);
    const fault = query.includeAllBlocks ? undefined : portal.faults.shift();
    if (fault) return fault(response, body);
    if (status !== 200) return response.writeHead(status).end(body);
    response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(body));
  }

  const server = http.createServer((request, response) =>
    respond(request, response).catch((error) => {
      // The node behind it may have stopped. Anything else is a fault in the test.
      if (!(error instanceof RpcFailure)) throw error;
      response.writeHead(500).end();
    }),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  portal.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/datasets/test`;
  return portal;
}
