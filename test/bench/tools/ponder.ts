import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { freePort } from "../../../runner/database/server.ts";
import type { Check } from "../measure/check.ts";
import { until } from "../measure/processes.ts";
import type { Contender } from "../measure/run.ts";
import { installPeer } from "./peers.ts";

/** Laid over the chain in the peer's own configuration. */
const tuning = { ethGetLogsBlockRange: 10 };

export function ponder({ to, checks }: { to: number; checks: Check[] }): Contender {
  let port: number;
  const isReady = () =>
    fetch(`http://127.0.0.1:${port}/ready`).then(
      (response) => response.ok,
      () => false,
    );

  return {
    tool: "ponder",
    checks,
    async prepare({ url }, node) {
      const cwd = installPeer("ponder");
      const chosen = { ...tuning, ...JSON.parse(process.env.BENCH_PONDER_TUNING ?? "{}") };
      const config = [
        `import config from "./ponder.config.ts";`,
        `Object.assign(config.chains.c, ${JSON.stringify(chosen)});`,
        "export default config;",
      ];
      writeFileSync(join(cwd, "tuned.config.ts"), config.join("\n"));
      port = await freePort();
      const flags = `--config tuned.config.ts --schema app -H 127.0.0.1 -p ${port} --log-level warn`;
      const env = {
        RPC_URL: node.httpUrl,
        END_BLOCK: String(to),
        DATABASE_URL: url.href,
        PONDER_TELEMETRY_DISABLED: "1",
      };
      return [{ args: ["node_modules/.bin/ponder", "start", ...flags.split(" ")], cwd, env }];
    },
    drive: ({ signal }) => until(isReady, 100, signal),
  };
}
