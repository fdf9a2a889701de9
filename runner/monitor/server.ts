import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { connect } from "../database/connect.ts";
import { connectionFailure, describeError } from "../database/errors.ts";
import { withSettings } from "../database/settings.ts";
import { assertSchemaCurrent } from "../install/state.ts";
import { type Log, oneLine } from "../log.ts";
import { databaseDown, readMetrics } from "./metrics.ts";

export type MonitorOptions = Readonly<{
  databaseUrl: string;
  port: number;
  host?: string;
  /** Once it is aborted, /ready says no. */
  signal: AbortSignal;
  /** And so it does while this gives a problem. */
  stall?: () => string | undefined;
  log: Log;
}>;

export type Monitor = Readonly<{ url: string; close: () => Promise<void> }>;

type Reply = readonly [status: number, body: string];

/** Serves /health, /ready and /metrics. */
export async function startMonitor(options: MonitorOptions): Promise<Monitor> {
  const { databaseUrl, port, host = "127.0.0.1", signal, stall, log } = options;
  // Connections of its own, so that a busy runner does not look like a dead one.
  const sql = withSettings(
    connect(databaseUrl, { max: 2, connect_timeout: 3, query_timeout: 8, backoff: 0 }),
  );

  const routes: Record<string, () => Promise<Reply>> = {
    // Asks nothing of the database: restarting the runner would not mend that.
    "/health": async () => [200, "ok\n"],
    "/ready": shared(async () => {
      if (signal.aborted) return [503, "stopping\n"];
      const problem = stall?.();
      if (problem) return [503, `${oneLine(problem)}\n`];
      try {
        await assertSchemaCurrent(sql);
        return [200, "ready\n"];
      } catch (error) {
        return [503, `${describeError(connectionFailure(error))}\n`];
      }
    }),
    "/metrics": shared(async () => {
      try {
        return [200, await readMetrics(sql)];
      } catch (error) {
        log("warn", "cannot read the metrics", { error: describeError(error) });
        return [200, databaseDown];
      }
    }),
  };

  const server = http.createServer(async (request, response) => {
    const path = (request.url ?? "").replace(/\/?(\?.*)?$/, "");
    const route = path.startsWith("/") ? routes[path] : undefined;
    const [status, body] = route ? await route() : [404, "Try /health, /ready or /metrics.\n"];
    const format = path === "/metrics" ? " version=0.0.4;" : "";
    response.writeHead(status, { "content-type": `text/plain;${format} charset=utf-8` }).end(body);
  });

  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const isTaken = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
    const reason = isTaken ? "the port is in use" : connectionFailure(cause);
    throw new Error(`cannot listen on ${host}:${port}: ${reason}`, { cause });
  }
  const bound = (server.address() as AddressInfo).port;
  const url = `http://${host.includes(":") ? `[${host}]` : host}:${bound}`;
  log("info", "serving /health, /ready and /metrics", { url });

  async function close(): Promise<void> {
    server.close();
    server.closeAllConnections();
    await sql.end({ timeout: 0 });
  }
  return { url, close };
}

/** Requests that overlap share one answer, so that they cannot pile up on a slow database. */
function shared(read: () => Promise<Reply>): () => Promise<Reply> {
  let reading: Promise<Reply> | undefined;
  return () => {
    reading ??= read().finally(() => {
      reading = undefined;
    });
    return reading;
  };
}
