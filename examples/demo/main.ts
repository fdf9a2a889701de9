import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { openEmbedded } from "../../runner/database/embedded.ts";
import { describeError } from "../../runner/database/errors.ts";
import { install, type Log, run } from "../../runner/index.ts";
import { createLog } from "../../runner/log.ts";
import { openSession } from "./session.ts";
import { type StartRunner, tourLocalChain, tourRealChain } from "./tours.ts";

const usage = `Usage: npm run demo -- [--rpc URL] [--stay]

  --rpc URL  Follow this node's chain instead of a local one
  --stay     Keep running after the tour, as the demo does on a terminal`;

const stopping = new AbortController();
const { signal } = stopping;
for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => stopping.abort());
// The reader has gone, as with `npm run demo | head`.
process.stdout.on("error", () => stopping.abort());

try {
  const { values: flags } = parseArgs({
    options: { rpc: { type: "string" }, stay: { type: "boolean" }, help: { type: "boolean" } },
  });
  if (flags.help) console.log(usage);
  else await withDatabase((url, file) => demo(url, file, flags));
} catch (error) {
  console.error(`The demo failed: ${describeError(error)}`);
  process.exitCode = 1;
}

/** A new Postgres each time, so that the demo's short-lived chain never mixes with real data. */
async function withDatabase(use: (url: string, urlFile: string) => Promise<void>) {
  console.log("Starting a temporary Postgres, and installing pg-evm in it…");
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pg-evm-demo-"));
  // Under root, Postgres runs as another user.
  fs.chmodSync(folder, 0o755);
  try {
    const database = await openEmbedded(folder);
    await use(database.url, database.urlFile).finally(database.close);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

async function demo(databaseUrl: string, urlFile: string, flags: { rpc?: string; stay?: boolean }) {
  const { rpc, stay = process.stdout.isTTY } = flags;
  await install({ databaseUrl });
  const session = openSession(databaseUrl, signal);
  const print = createLog({ write: (line) => console.log(`  ${line}`) });
  const log: Log = (level, ...event) => level !== "info" && print(level, ...event);
  const runnerEnded = Promise.withResolvers<void>();
  let running: Promise<void> | undefined;
  const startRunner: StartRunner = (...rpcUrls) => {
    running = run({ databaseUrl, rpcUrls, signal, log }).then(
      runnerEnded.resolve,
      runnerEnded.reject,
    );
  };

  async function tour() {
    const trade = rpc
      ? await tourRealChain(session, startRunner, rpc)
      : await tourLocalChain(session, startRunner, signal);
    session.step("Try it yourself");
    console.log(`  While the demo runs, connect from another terminal with either of:

    psql "$(cat ${urlFile})"
    DATABASE_URL="$(cat ${urlFile})" npm run pg-evm -- sql "table evm.status"
`);
    if (!stay) {
      console.log("  This is no terminal, so it ends here. --stay keeps it running.");
      return;
    }
    console.log("  New blocks keep coming. Ctrl-C ends the demo and deletes its database.");
    for (;;) {
      await sleep(2000, undefined, { signal });
      await trade?.();
    }
  }

  try {
    await Promise.race([tour(), runnerEnded.promise]);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    stopping.abort();
    await running;
  }
}
