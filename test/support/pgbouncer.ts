import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { onTestFinished } from "vitest";
import { serverAccount } from "../../runner/database/programs.ts";
import { freePort } from "../../runner/database/server.ts";
import { findProgram } from "./requirements.ts";

/** Puts PgBouncer, in transaction mode, before a database until the test ends. Gives its URL. */
export async function startPgBouncer(
  databaseUrl: string,
  { poolSize = 4, onFinished = onTestFinished } = {},
) {
  const url = new URL(databaseUrl);
  const port = await freePort();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pg-evm-pgbouncer-"));
  fs.chmodSync(folder, 0o755);
  const config = path.join(folder, "pgbouncer.ini");
  fs.writeFileSync(
    config,
    `[databases]
* = host=${url.hostname} port=${url.port} user=${url.username}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = ${poolSize}
server_round_robin = 1
`,
  );

  const child = spawn(findProgram("pgbouncer") ?? "pgbouncer", [config], { ...serverAccount() });
  const closed = once(child, "close");
  onFinished(async () => {
    child.kill("SIGKILL");
    await closed;
    fs.rmSync(folder, { recursive: true });
  });
  await new Promise<void>((resolve, reject) => {
    let output = "";
    child.stderr.on("data", (text) => {
      output += text;
      if (output.includes("process up")) resolve();
    });
    closed.then(() => reject(new Error(`PgBouncer ended:\n${output}`)), reject);
  });
  return Object.assign(url, { port: String(port) }).href;
}
