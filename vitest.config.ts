import { defineConfig } from "vitest/config";

// test/package installs from the registry, which takes minutes, so it has a mode of its own.
export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === "package" ? "test/package/*.test.ts" : "test/**/*.test.ts"],
    exclude: mode === "package" ? [] : ["test/bench/**", "test/package/**"],
    globalSetup: "test/support/global-setup.ts",
    maxWorkers: 2,
    testTimeout: mode === "package" ? 900_000 : 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000 } },
  },
}));
