import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { freePort } from "../../../runner/database/server.ts";
import type { Check } from "../measure/check.ts";
import { type Command, start } from "../measure/processes.ts";
import type { Contender } from "../measure/run.ts";
import { factoryAddress, madeUpToken } from "../mock/chains.ts";
import { signatures } from "../mock/events.ts";
import { chainId } from "../mock/identity.ts";
import type { MockNode } from "../mock/node.ts";
import { copy, installPeer, scratchPath } from "./peers.ts";

type Contract = { name: string; event: string; address?: string; fields?: string[] };

type Tuning = {
  /** Blocks per `eth_getLogs`. */
  interval: number;
  /** Events per batch of handlers. */
  batch: number;
  /** Events fetched ahead of the handlers. */
  buffer: number;
  /** Entities held in memory before they are written. */
  objects: number;
  env?: Record<string, string>;
};

/** Found by trying. Its defaults hold more in memory, and spend more on collecting garbage. */
const lean: Tuning = { interval: 10, batch: 2000, buffer: 5000, objects: 10_000 };

const erc20 = { name: "ERC20", event: signatures.transfer };

/** `transfers` is the peer's own project; the others have their schema and handler in envio/. */
const projects = {
  transfers: {
    contracts: [{ ...erc20, fields: ["hash"] }],
    tuning: lean,
  },
  transactions: {
    contracts: [
      { ...erc20, fields: ["hash", "nonce", "value", "gasUsed", "effectiveGasPrice", "status"] },
    ],
    // It asks for all of a range's transactions and receipts at once, one request each.
    tuning: { ...lean, interval: 20, batch: 1000, buffer: 2500 },
  },
  factory: {
    contracts: [
      { name: "Factory", event: signatures.pairCreated, address: factoryAddress },
      { name: "Pair", event: signatures.swap },
    ],
    tuning: { interval: 100, batch: 5000, buffer: 20_000, objects: 60_000 },
  },
  balances: {
    contracts: [{ ...erc20, address: madeUpToken }],
    // Holders that stay in memory are not read back from Postgres.
    tuning: { ...lean, interval: 30, batch: 1000, objects: 1_000_000 },
  },
  calls: {
    contracts: [{ name: "Pair", event: signatures.swap }],
    tuning: lean,
  },
} satisfies Record<string, { contracts: Contract[]; tuning: Tuning }>;

export type Setup = {
  project: keyof typeof projects;
  from: number;
  /** Without it, Envio follows the head over WebSocket. */
  to?: number;
  checks: Check[];
};

function configOf({ project, from, to }: Setup, tuning: Tuning, node: MockNode) {
  const contracts: Contract[] = projects[project].contracts;
  const live = to === undefined;
  const rpc = {
    url: node.httpUrl,
    ws: live ? node.wsUrl : undefined,
    for: "sync",
    initial_block_interval: tuning.interval,
    interval_ceiling: tuning.interval,
    query_timeout_millis: 120_000,
  };
  return {
    name: "bench",
    address_format: "lowercase",
    full_batch_size: tuning.batch,
    // A backfill of final blocks can do without it.
    rollback_on_reorg: live,
    contracts: contracts.map(({ name, event, fields }) => ({
      name,
      events: [{ event, field_selection: fields && { transaction_fields: fields } }],
    })),
    chains: [
      {
        id: chainId,
        start_block: from,
        end_block: to,
        rpc: [rpc],
        contracts: contracts.map(({ name, address }) => ({ name, address })),
      },
    ],
  };
}

function writeProject(project: Setup["project"], config: object): string {
  const installed = installPeer("envio");
  const folder = scratchPath(`envio-${project}`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  symlinkSync(join(installed, "node_modules"), join(folder, "node_modules"));
  copy(join(installed, "package.json"), join(folder, "package.json"));

  const own = join(import.meta.dirname, "envio", project);
  const [schema, handler] =
    project === "transfers"
      ? [join(installed, "schema.graphql"), join(installed, "src/handlers/erc20.ts")]
      : [`${own}.graphql`, `${own}.js`];
  copy(schema, join(folder, "schema.graphql"));
  copy(handler, join(folder, "src/handlers/handler.js"));
  // JSON is YAML.
  writeFileSync(join(folder, "config.yaml"), JSON.stringify(config, null, 2));
  return folder;
}

export function envio(setup: Setup): Contender {
  const tuning: Tuning = {
    ...projects[setup.project].tuning,
    ...JSON.parse(process.env.BENCH_ENVIO_TUNING ?? "{}"),
  };
  return {
    tool: "envio",
    checks: setup.checks,
    async prepare({ url }, node) {
      const cwd = writeProject(setup.project, configOf(setup, tuning, node));
      const env = {
        ENVIO_PG_HOST: url.hostname,
        ENVIO_PG_PORT: url.port,
        ENVIO_PG_USER: url.username,
        ENVIO_PG_PASSWORD: url.password,
        ENVIO_PG_DATABASE: url.pathname.slice(1),
        ENVIO_RPC_URL: node.httpUrl,
        ENVIO_HASURA: "false",
        ENVIO_TUI: "false",
        ENVIO_INDEXER_PORT: String(await freePort()),
        ENVIO_INDEXING_MAX_BUFFER_SIZE: String(tuning.buffer),
        ENVIO_IN_MEMORY_OBJECTS_TARGET: String(tuning.objects),
        LOG_LEVEL: "warn",
        ...tuning.env,
      };
      const loopback = join(import.meta.dirname, "loopback.js");
      const command = (...args: string[]): Command => ({
        args: ["--import", loopback, "node_modules/envio/bin.mjs", ...args],
        cwd,
        env,
      });
      await start(command("codegen")).exited;
      await start(command("local", "db-migrate", "up")).exited;
      return [command("start")];
    },
  };
}
