import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished } from "vitest";
import { startMonitor } from "../../runner/monitor/server.ts";
import { startTestServer } from "../support/database.ts";
import { addSummer } from "../support/handlers.ts";
import { eventually, test } from "../support/indexer.ts";
import { projectRoot } from "../support/requirements.ts";

async function get(url) {
  const response = await fetch(url);
  return [response.status, await response.text()];
}

async function samples(url) {
  const [, text] = await get(`${url}/metrics`);
  const lines = [...text.matchAll(/^(pg_evm_.*) (\S+)$/gm)];
  return Object.fromEntries(lines.map(([, series, value]) => [series, Number(value)]));
}

const metricsNamedIn = (text) => new Set(text.match(/pg_evm_\w+/g));
const read = (file) => fs.readFileSync(path.join(projectRoot, file), "utf8");

test("metrics follow the work, and are those of the manual", async ({ indexer, anvil }) => {
  await anvil.mine(10);
  await indexer.addChain(anvil.chainId);
  await indexer.addEndpoint(`${anvil.url}/?key=secret-key`, { name: "local" });
  await indexer.subscribe("headers", { dataset: "blocks" });
  await indexer.subscribe("held", { dataset: "token_balances", enabled: false });
  await addSummer(indexer, "broken", { subscriptions: ["headers"] }, "raise 'no'");
  await indexer.insert("evm.feeds", { name: "unread", subscriptions: ["headers"] });
  await indexer.sql`
    insert into evm.rollups (name, subscriptions, bucket, query)
    values ('wrong', '{headers}', '100 years', 'select 1 / (gas_used * 0) from evm.blocks where block_time >= $1')`;
  const [, url] = await indexer.start(["--port", "0"]).waitFor(/url=(http:\/\/127\.0\.0\.1:\d+)/);
  await indexer.reaches("headers", 10);

  const chain = `chain_id="${anvil.chainId}"`;
  await eventually(() => samples(url)).toMatchObject({
    pg_evm_database_up: 1,
    pg_evm_runners: 1,
    'pg_evm_rollup_problem{rollup="wrong"}': 1,
    'pg_evm_feed_backlog_events{feed="unread"}': 11,
    [`pg_evm_head_block{${chain}}`]: 10,
    [`pg_evm_lag_blocks{${chain},subscription="headers"}`]: 0,
    [`pg_evm_progress_ratio{${chain},subscription="headers"}`]: 1,
    [`pg_evm_rows_indexed_total{${chain},subscription="headers"}`]: 11,
    [`pg_evm_balances_sampled_total{${chain},subscription="held"}`]: 0,
    [`pg_evm_handler_lag_blocks{handler="broken",${chain}}`]: 11,
    [`pg_evm_handler_problem{handler="broken",${chain}}`]: 1,
    [`pg_evm_jobs{state="failed",${chain}}`]: 0,
    [`pg_evm_reorgs_total{${chain}}`]: 0,
    [`pg_evm_rpc_errors_total{method="eth_chainId",${chain},endpoint="local"}`]: 0,
  });
  await indexer.sql`select evm.rollback(${anvil.chainId}, 7)`;
  await indexer.reaches("headers", 10);
  expect(await samples(url)).toMatchObject({
    [`pg_evm_reorgs_total{${chain}}`]: 1,
    [`pg_evm_reorged_blocks_total{${chain}}`]: 3,
  });

  const [, text] = await get(`${url}/metrics`);
  const served = metricsNamedIn(text);
  expect(text).not.toContain("secret-key");
  expect(served).toEqual(metricsNamedIn(read("docs/operations.md")));
  expect([...served]).toEqual(
    expect.arrayContaining([...metricsNamedIn(read("examples/alerts.yml"))]),
  );
});

test("readiness follows the database, and health does not", async () => {
  const server = await startTestServer();
  onTestFinished(server.destroy);
  const stopping = new AbortController();
  const options = { databaseUrl: server.databaseUrl, signal: stopping.signal, log() {} };
  const { url, close } = await startMonitor({ ...options, port: 0 });
  onTestFinished(close);
  expect(await get(`${url}/ready`)).toEqual([200, "ready\n"]);
  expect((await get(`${url}/other`))[0]).toBe(404);
  await expect(startMonitor({ ...options, port: Number(new URL(url).port) })).rejects.toThrow(
    "the port is in use",
  );

  await server.stop();
  expect((await get(`${url}/ready`))[0]).toBe(503);
  expect(await get(`${url}/health`)).toEqual([200, "ok\n"]);
  expect(await samples(url)).toEqual({ pg_evm_database_up: 0 });

  await server.start();
  await eventually(() => get(`${url}/ready`)).toEqual([200, "ready\n"]);
  stopping.abort();
  expect(await get(`${url}/ready`)).toEqual([503, "stopping\n"]);
});
