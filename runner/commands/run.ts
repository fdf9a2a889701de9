import { run } from "../index.ts";
import { defineCommand, rpcUrl, UsageError, wholeNumber } from "./command.ts";
import { limitOldHeap, limitYoungHeap } from "./heap.ts";

const largestBigint = 2n ** 63n - 1n;

export const command = defineCommand({
  description: `Installs or upgrades pg-evm if needed, then indexes every subscription until it is
stopped. Any number of runners may share a database.`,
  flags: {
    rpc: { value: "URL", multiple: true, help: "First add this endpoint and its chain" },
    chain: { value: "ID", multiple: true, help: "Work only on this chain" },
    "until-idle": { help: "Exit 0 once caught up, or 1 when nothing more can be done" },
    concurrency: { value: "N", help: "How many ranges to work on at once" },
    port: { value: "PORT", help: "Serve /health, /ready and /metrics" },
    host: { value: "ADDRESS", help: "Where --port listens (default 127.0.0.1)" },
    "log-format": { value: "FORMAT", help: "text (default) or json" },
    json: { help: "The same as --log-format json" },
  },
  runsUntilStopped: () => true,
  async execute({ flags, signal, log, database }) {
    const { host, "log-format": format = "text" } = flags;
    if (!/^(text|json)$/i.test(format)) {
      throw new UsageError(`--log-format is text or json, not "${format}"`);
    }
    if (host && !flags.port) throw new UsageError("--host goes with --port");
    const rpcUrls = flags.rpc?.map(rpcUrl);
    const chains = flags.chain
      ?.flatMap((list) => list.split(","))
      .map((id) => wholeNumber("chain", id, 1n, largestBigint));
    const concurrency = flags.concurrency
      ? Number(wholeNumber("concurrency", flags.concurrency, 1n, 256n))
      : undefined;
    const port = flags.port ? Number(wholeNumber("port", flags.port, 0n, 65535n)) : undefined;

    limitYoungHeap();
    limitOldHeap(150);
    const { url: databaseUrl, directUrl } = await database({ create: true, announce: true });
    let stall: string | undefined;
    const onStall = (problem: string | undefined) => {
      stall = problem;
    };
    // Started first, so that a long upgrade does not look like a dead process.
    const monitor =
      port === undefined
        ? undefined
        : await import("../monitor/server.ts").then(({ startMonitor }) =>
            startMonitor({ databaseUrl, host, port, signal, log, stall: () => stall }),
          );
    try {
      const untilIdle = flags["until-idle"];
      await run({
        databaseUrl,
        directUrl,
        rpcUrls,
        chains,
        untilIdle,
        concurrency,
        signal,
        log,
        onStall,
      });
    } finally {
      await monitor?.close();
    }
  },
});
