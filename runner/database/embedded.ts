import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isAlive, withFolderLock } from "../folder-lock.ts";
import { connect, type Sql } from "./connect.ts";
import { embeddedPrograms } from "./programs.ts";
import {
  type Cluster,
  createCluster,
  freePort,
  readPostmaster,
  runAlone,
  startServer,
  stopServer,
} from "./server.ts";

export type Embedded = Readonly<{
  url: string;
  /** The file that holds `url`, for its owner's eyes only. */
  urlFile: string;
  created: boolean;
  /** Stops the server, unless another process is still using it. */
  close: () => Promise<void>;
}>;

const firstPort = 15432;
const inUse = "hashtextextended('pg-evm embedded', 0)";

/** Written once, so that the user may edit them. */
const tuning = `
# pg-evm
shared_buffers = 256MB
work_mem = 16MB
max_wal_size = 2GB
random_page_cost = 1.1
jit = off
log_checkpoints = off
# A failed statement may hold an API key.
log_min_error_statement = panic
log_error_verbosity = terse
`;

/**
 * Joins the Postgres kept in `folder`, creating and starting it as needed. Every user holds a
 * shared lock in the server, which even a kill -9 gives up; the last to leave stops the server.
 */
export async function openEmbedded(folder: string): Promise<Embedded> {
  const cluster: Cluster = {
    programs: embeddedPrograms(),
    dataDir: path.resolve(folder, "data"),
    logFile: path.resolve(folder, "postgres.log"),
  };
  const urlFile = path.resolve(folder, "url");
  fs.mkdirSync(folder, { recursive: true });

  let created = false;
  let { url, sql } = await withFolderLock(folder, async () => {
    created = !fs.existsSync(cluster.dataDir);
    if (created) await create(cluster, urlFile);
    return join(cluster, urlFile);
  });

  // Takes the lock again after a crash of the server, which it also brings back.
  const leaving = new AbortController();
  const watching = (async () => {
    while (await sleep(1000, true, { signal: leaving.signal }).catch(() => false)) {
      if (await hold(sql)) continue;
      await sql.end({ timeout: 0 });
      try {
        ({ sql } = await withFolderLock(folder, () => join(cluster, urlFile)));
      } catch {
        // Whoever uses the database reports that it is away; this only tries again.
      }
    }
  })();

  async function close(): Promise<void> {
    leaving.abort();
    await watching;
    try {
      await withFolderLock(folder, async () => {
        if (await isLastToLeave(sql)) await stopServer(cluster);
      });
    } finally {
      await sql.end({ timeout: 0 });
    }
  }
  return { url, urlFile, created, close };
}

/** Builds the data folder under another name, so that an interrupted attempt is never used. */
async function create(cluster: Cluster, urlFile: string): Promise<void> {
  const folder = path.dirname(cluster.dataDir);
  for (const name of fs.readdirSync(folder).filter((name) => name.startsWith("draft-"))) {
    fs.rmSync(path.join(folder, name), { recursive: true, force: true, maxRetries: 10 });
  }
  fs.writeFileSync(path.join(folder, ".gitignore"), "*\n");

  const draft = { ...cluster, dataDir: fs.mkdtempSync(path.join(folder, "draft-")) };
  await createCluster(draft, [
    "--auth-host=scram-sha-256",
    "--auth-local=reject",
    "--locale=C",
    "--locale-provider=builtin",
    "--builtin-locale=C.UTF-8",
  ]);
  fs.appendFileSync(path.join(draft.dataDir, "postgresql.conf"), tuning);
  const password = randomBytes(24).toString("hex");
  await runAlone(draft, `alter role postgres password '${password}'`);
  writeSecret(urlFile, `postgres://postgres:${password}@127.0.0.1:${firstPort}/postgres`);
  fs.renameSync(draft.dataDir, cluster.dataDir);
}

async function join(cluster: Cluster, urlFile: string): Promise<{ url: string; sql: Sql }> {
  if (!fs.existsSync(urlFile)) {
    throw new Error(`${urlFile} is missing, and it held the embedded database's password.`);
  }
  const url = new URL(fs.readFileSync(urlFile, "utf8").trim());

  // A server may be starting, stopping, or dead with some of its children still about.
  let failure: unknown = new Error(`the embedded Postgres does not answer; see ${cluster.logFile}`);
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(250)) {
    const running = readPostmaster(cluster.dataDir);
    if (running && isAlive(running.pid)) {
      url.port = String(running.port);
    } else {
      const port = await freePort(Number(url.port));
      url.port = String(port);
      writeSecret(urlFile, url.href);
      try {
        await startServer(cluster, { port, detached: true });
      } catch (error) {
        if (!/TCP\/IP sockets|lock file|shared memory block/.test(String(error))) throw error;
        failure = error;
        continue;
      }
    }
    const sql = connect(url.href, { max: 1, max_lifetime: null, fetch_types: false });
    if (await hold(sql)) return { url: url.href, sql };
    await sql.end({ timeout: 0 });
    forgetServerOfEarlierBoot(cluster);
  }
  throw failure;
}

/** After a power cut, the process id in that file may be some other program's. */
function forgetServerOfEarlierBoot(cluster: Cluster): void {
  const file = path.join(cluster.dataDir, "postmaster.pid");
  const written = fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  const boot = Date.now() - os.uptime() * 1000;
  if (written !== undefined && written < boot - 60_000) fs.rmSync(file);
}

function hold(sql: Sql): Promise<boolean> {
  return sql.unsafe(`select pg_advisory_lock_shared(${inUse})`).then(
    () => true,
    () => false,
  );
}

async function isLastToLeave(sql: Sql): Promise<boolean> {
  try {
    await sql`select pg_advisory_unlock_all()`;
    const [row] = await sql.unsafe(`select pg_try_advisory_xact_lock(${inUse}) as alone`);
    return row?.alone === true;
  } catch {
    // A server that is already down needs no stopping.
    return false;
  }
}

function writeSecret(file: string, text: string): void {
  // Overwritten in place, so that it keeps its owner, and is never found empty.
  const descriptor = fs.openSync(file, fs.existsSync(file) ? "r+" : "wx", 0o600);
  fs.ftruncateSync(descriptor, fs.writeSync(descriptor, `${text}\n`));
  fs.fsyncSync(descriptor);
  fs.closeSync(descriptor);
}
