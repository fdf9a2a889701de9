import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { freePort } from "../../runner/database/server.ts";
import { runCli, startCli, temporaryFolder } from "../support/cli.ts";
import { test } from "../support/indexer.ts";
import { projectRoot } from "../support/requirements.ts";
import { shell, tokenJob } from "./support.ts";

const read = (file) => fs.readFileSync(path.join(projectRoot, file), "utf8");

/** Follows the Dockerfile with a folder for each stage's WORKDIR, since CI has no Docker engine. */
async function buildWithoutDocker() {
  const root = temporaryFolder();
  const image = { cwd: root, entrypoint: [] };
  for (const [, instruction, rest] of read("Dockerfile").matchAll(/^([A-Z]+) (.*)$/gm)) {
    if (instruction === "WORKDIR") {
      image.cwd = path.join(root, rest);
      fs.mkdirSync(image.cwd);
    } else if (instruction === "COPY") {
      const sources = rest.split(" ").filter((word) => !word.startsWith("--"));
      const target = sources.pop();
      for (const source of sources) {
        const from = path.join(rest.startsWith("--from") ? root : projectRoot, source);
        const to = path.join(image.cwd, target, target.endsWith("/") ? source : "");
        fs.cpSync(from, to, { recursive: true, verbatimSymlinks: true });
      }
    } else if (instruction === "RUN") {
      await shell(image.cwd, rest);
    } else if (instruction === "ENTRYPOINT") {
      image.entrypoint = JSON.parse(rest);
    }
  }
  return image;
}

test("the image's files index a chain with Compose's commands", async ({ anvil, newDatabase }) => {
  const { cwd, entrypoint } = await buildWithoutDocker();
  const { databaseUrl, sql } = await newDatabase({ installed: false });
  const port = await freePort();
  const service = read("examples/compose.yaml")
    .split("\n  pg-evm:\n")[1]
    .replaceAll("9464", port)
    .replace("0.0.0.0", "127.0.0.1");
  const list = (key) => JSON.parse(new RegExp(`${key}: (\\[.*\\])`).exec(service)[1]);
  const healthCheck = async () => (await runCli([], { command: list("test").slice(1) })).code;
  expect(await healthCheck()).toBe(1);

  const runner = startCli(list("command"), { command: entrypoint, cwd, databaseUrl });
  await expect.poll(healthCheck).toBe(0);
  const job = await tokenJob(anvil);
  await sql.unsafe(job.subscribe);
  await expect.poll(() => sql.unsafe(job.query)).toHaveLength(2);
  expect((await runner.kill("SIGTERM")).code).toBe(0);

  const unconfigured = await runCli(["run"], { command: entrypoint, cwd });
  expect(unconfigured.stderr).toContain("Set DATABASE_URL");
});
