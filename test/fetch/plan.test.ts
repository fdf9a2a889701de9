import { expect, test } from "vitest";
import { ScriptedChain } from "../support/scripted-chain.ts";
import { blocksStep, fetcherOver } from "./support.ts";

const traces = blocksStep(1, 1, "traces");

test.for([
  ["step kind", { ...traces, kind: "new" }, {}],
  ["part", { ...traces, parts: ["body", "new"] }, {}],
  ["dialect", { ...traces, dialect: "new" }, {}],
  ["verify setting", traces, { verify: "new" }],
] as const)("a plan with an unknown %s fails before any call", async ([what, step, settings]) => {
  const chain = new ScriptedChain();
  chain.mine();
  const fetcher = fetcherOver(chain, settings as never);
  await expect(fetcher.run([step as never], 1)).rejects.toThrow(`unknown ${what} "new"`);
  expect(fetcher.calls).toEqual([]);
});
