import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { onTestFinished } from "vitest";
import { connect } from "../../runner/database/connect.ts";
import { freePort } from "../../runner/database/server.ts";
import { createIndexer, eventually, test } from "../support/indexer.ts";
import { findProgram, lacksProgram } from "../support/requirements.ts";
import { expectTransfersOf, mineTransfers, range, tokenTransfers } from "./transfers.ts";

/** Puts PgBouncer, in transaction mode, before a database until the test ends. */
async function startPooler(databaseUrl: string) {
  const direct = new URL(databaseUrl);
  const port = await freePort();
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "pg-evm-pooler-"));
  fs.chmodSync(folder, 0o755);
  const settings = path.join(folder, "pgbouncer.ini");
  fs.writeFileSync(
    settings,
    `[databases]
* = host=127.0.0.1 port=${direct.port} user=${direct.username} password=${direct.password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`,
  );
  // PgBouncer refuses to run as root.
  const account = process.getuid?.() === 0 ? ["--user=nobody"] : [];
  const child = spawn(findProgram("pgbouncer") ?? "", [...account, settings], { stdio: "ignore" });
  const exited = once(child, "exit");
  const url = Object.assign(new URL(databaseUrl), { port }).href;
  const sql = connect(url);
  onTestFinished(async () => {
    await sql.end({ timeout: 0 });
    child.kill("SIGKILL");
    await exited;
    fs.rmSync(folder, { recursive: true });
  });
  await eventually(() => sql`select`).toHaveLength(1);
  return { sql, databaseUrl: url };
}

test.skipIf(lacksProgram("pgbouncer"))(
  "two runners backfill, follow and roll back behind PgBouncer, which passes on no NOTIFY",
  async ({ chain, node: _, databaseUrl }) => {
    const indexer = createIndexer(await startPooler(databaseUrl));
    mineTransfers(chain, ...range(50, 20_000, 50));
    indexer.start();
    indexer.start();
    await eventually(() => indexer.count("evm.runners")).toBe(2);

    await indexer.subscribe("coin", {
      ...tokenTransfers,
      chain_id: chain.chainId,
      include: ["transactions", "receipts"],
    });
    await indexer.sql`call evm.wait('coin', '60 s')`;
    await expectTransfersOf(chain, indexer);

    chain.reorg(19_990);
    mineTransfers(chain, 19_995, 20_001);
    await expectTransfersOf(chain, indexer);
  },
);
