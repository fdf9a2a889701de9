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
