import { expect } from "vitest";
import { runCli } from "../../support/cli.ts";
import { test } from "../../support/indexer.ts";
import { ScriptedChain, token } from "../../support/scripted-chain.ts";
import { expectTransfersOf, mineTransfers, tokenTransfers } from "../../support/transfers.ts";

const stackFrame = /^\s+at /m;

test("a malformed subscription fails its INSERT with the value and a hint", async ({
  node: _,
  indexer,
}) => {
  const cases: [columns: object, shown: string][] = [
    [{ address: ["0x1234"] }, "0x1234"],
    [{ address: [token, "vitalik.eth"] }, "vitalik.eth"],
    [{ address: [] }, "address"],
    [{ topic0: ["0xddf252ad"] }, "0xddf252ad"],
    [{ abi: "event Transfer(adress from)" }, "adress"],
    [{ abi: '[{"type": "event"' }, "JSON"],
    [{ name: "My Coin" }, "My Coin"],
    [{ from_block: 900, to_block: 800 }, "900"],
    [{ from_block: -5 }, "-5"],
    [{ dataset: "events" }, "events"],
    [{ include: ["recipes"] }, "recipes"],
    [{ dataset: "blocks", selector: ["0xa9059cbb"] }, "selector"],
    [{ dataset: "native_balances", internal: false }, "internal"],
    [{ dataset: "token_balances", token: [`0x${"Ee".repeat(20)}`] }, "native coin"],
    [{ chain_id: 424242 }, "424242"],
  ];
  for (const [columns, shown] of cases) {
    const error = await indexer.subscribe("coin", columns).catch((thrown) => thrown);
    expect.soft(`${error?.message} ${error?.detail}`).toContain(shown);
    expect.soft(error?.hint, shown).toMatch(/\w+ \w+/);
    expect.soft(error?.where.split("\n").length, shown).toBeLessThanOrEqual(3);
  }
  expect(await indexer.count("evm.subscriptions")).toBe(0);

  await indexer.subscribe("coin", tokenTransfers);
  const factory = { watchlist: "pairs", subscription: "coin", event: "Made", argument: "pair" };
  const error = await indexer.insert("evm.factories", factory).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: "22023", detail: expect.stringContaining("Transfer") });
  expect(error.where.split("\n").length).toBeLessThanOrEqual(3);
});

test("an endpoint of another chain is never used, and says so", async ({
  chain,
  serve,
  indexer,
}) => {
  const stranger = new ScriptedChain({ chainId: 555_555 });
  mineTransfers(stranger, 7, 900);
  mineTransfers(chain, 5, 100);
  const wrong = await serve(stranger);
  await indexer.addChain(chain.chainId, wrong.url);
  await indexer.subscribe("coin", tokenTransfers);

  expect((await indexer.runUntilIdle({ code: 1 })).stderr).toContain("555555");
  expect((await indexer.status("coin")).problem).toContain("555555");
  expect(JSON.stringify(await indexer.rows("table evm.endpoint_status"))).toContain("555555");

  await indexer.addEndpoint((await serve(chain)).url);
  await indexer.runUntilIdle();
  await expectTransfersOf(chain, indexer);
  expect(wrong.calls.filter(({ method }) => method !== "eth_chainId")).toEqual([]);
});

test("an unreachable node or database gives a clear line, not a stack trace", async ({
  node,
  indexer,
}) => {
  await node.stop();
  const { host } = new URL(node.url);
  await indexer.subscribe("coin", tokenTransfers);
  const [noNode, noDatabase] = await Promise.all([
    indexer.runUntilIdle({ code: 1 }),
    runCli(["run", "--until-idle"], { databaseUrl: `postgres://me:hunter2@${host}/evm` }),
  ]);

  expect(noNode.stderr.trim().split("\n").at(-1)).toMatch(/refused/i);
  expect(noNode.stderr).not.toMatch(stackFrame);
  expect(noDatabase.code).toBe(1);
  expect(noDatabase.stderr.trim().split("\n")).toEqual([expect.stringContaining(host)]);
  expect(noDatabase.stderr).not.toContain("hunter2");
});

test("a chain without an endpoint is named as the problem", async ({ indexer }) => {
  await indexer.addChain(1);
  await indexer.subscribe("coin", tokenTransfers);
  expect((await indexer.runUntilIdle({ code: 1 })).stderr).toMatch(/endpoint/);
});
