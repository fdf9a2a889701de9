import { defineConfig } from "vitest/config";

const modes: Record<string, string[]> = {
  // What finds the most mistakes within a minute on two cores.
  quick: [
    "test/*.test.ts",
    "test/{abi,fetch,sql,work}/**/*.test.ts",
    "test/docs/reference.test.ts",
    "test/releases/migrations.test.ts",
    "test/e2e/subscriptions/subscriptions.test.ts",
  ],
  // The end-to-end tests that reach the most code, for a second run on another setup.
  broad: [
    "test/e2e/subscriptions/{subscriptions,random-edits,store-raw,hex,reads,factories}.test.ts",
    "test/e2e/following/{live,reorgs,mempool}.test.ts",
    "test/e2e/providers/{corpus,secrets}.test.ts",
    "test/e2e/history/{same-rows,portal}.test.ts",
    "test/e2e/money/{balances,corpus}.test.ts",
    "test/e2e/handlers/{undo,edits}.test.ts",
    "test/e2e/applications/{uniswap,rollups,reads}.test.ts",
    "test/e2e/feeds/{reading,webhooks}.test.ts",
    "test/e2e/archives/round-trip.test.ts",
    "test/e2e/faults/{chaos,crashes}.test.ts",
    "test/e2e/operations/{partitions,pooler}.test.ts",
  ],
  // It installs from the registry, which takes minutes, so no other mode has it.
  package: ["test/package/*.test.ts"],
};

export default defineConfig(({ mode }) => ({
  test: {
    include: modes[mode] ?? ["test/**/*.test.ts"],
    exclude: mode === "package" ? [] : ["test/bench/**", "test/package/**"],
    globalSetup: "test/support/global-setup.ts",
    maxWorkers: 2,
    testTimeout: mode === "package" ? 900_000 : 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000 } },
  },
}));
