import { expect, onTestFinished } from "vitest";
import { createFetcher } from "../../runner/fetch/fetcher.ts";
import { createLog } from "../../runner/log.ts";
import { openNodes } from "../../runner/rpc/client/nodes.ts";
import { test } from "../support/database.ts";
import { serveRpc, unsupported } from "../support/rpc-server.ts";
import { ScriptedChain, token, transfer } from "../support/scripted-chain.ts";
import { blocksStep, logsStep, useStaging } from "./support.ts";

const staged = useStaging();

test("over HTTP, every fallback together still stages each row", async ({ sql }) => {
  const chain = new ScriptedChain();
  for (let block = 1; block <= 20; block++) {
    if (block === 5 || block === 9) chain.skipHeight();
    else chain.mine(transfer(block));
  }
  const server = await serveRpc({
    answer(call) {
      if (/^(trace_block|eth_getBlockReceipts)$/.test(call.method)) throw unsupported(call.method);
      if (call.method === "eth_getLogs") return [];
      return call.params[0] === "0x9" ? null : chain.answer(call);
    },
  });
  onTestFinished(() => server.close());
  await sql`insert into evm.chains (chain_id) values (${chain.chainId})`;
  await sql`insert into evm.endpoints (chain_id, url) values (${chain.chainId}, ${server.url})`;
  const nodes = openNodes({ sql, env: {}, log: createLog({ write: () => {} }) });
  await nodes.sync();

  const fetcher = createFetcher({
    client: nodes.chain(BigInt(chain.chainId)),
    chainId: chain.chainId,
    signal: new AbortController().signal,
    settings: {
      known_headers: [],
      trust_bloom: true,
      receipts_optional: false,
      verify: "links",
      distrust: [],
    },
  });
  try {
    const steps = [blocksStep(1, 20, "traces"), logsStep(1, 20, { address: [token] })];
    expect(await fetcher.run(steps, 20)).toBe(20);
  } finally {
    await nodes.close();
  }

  const { blocks, traces, logs, parts } = await staged(fetcher);
  expect([blocks.length, traces.length, logs.length]).toEqual([18, 18, 18]);
  const skipped = parts.filter(({ part }) => part === "skipped");
  expect(skipped.map((row) => row.block_number)).toEqual(["5", "9"]);
});
