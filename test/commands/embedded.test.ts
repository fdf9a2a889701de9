import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { expect, onTestFinished, test } from "vitest";
import { canReach, embeddedPrograms } from "../../runner/database/programs.ts";
import { readPostmaster, stopServer } from "../../runner/database/server.ts";
import { runCli, startCli, temporaryFolder } from "../support/cli.ts";
import { projectRoot } from "../support/requirements.ts";
import { execute } from "../support/server.ts";

function project(mode = 0o755) {
  const cwd = temporaryFolder();
  fs.chmodSync(cwd, mode);
  const dataDir = path.join(cwd, ".pg-evm", "data");
  onTestFinished(() => stopServer({ programs: embeddedPrograms(), dataDir, logFile: "" }));
  return {
    cwd,
    server: () => readPostmaster(dataDir),
    sql: (text) => runCli(["sql", "--csv", text], { cwd }),
    async startLongCommand() {
      const cli = startCli(["sql", "select 'begun'; select pg_sleep(600)"], { cwd });
      await cli.waitFor(/begun/);
      return cli;
    },
  };
}

test("commands that start at once share one database, whose data outlives them", async () => {
  // Under root, this is also a folder that the server's account may not enter.
  const { cwd, sql, server } = project(0o700);
  const first = await Promise.all([sql("create table a (n int)"), sql("create table b (n int)")]);
  expect(first).toMatchObject([{ code: 0 }, { code: 0 }]);
  expect(server()).toBeUndefined();
  expect(await sql("select count(*) from a, b")).toMatchObject({
    stdout: "count\n0\n",
    stderr: "",
  });

  const urlFile = path.join(cwd, ".pg-evm", "url");
  expect(fs.statSync(urlFile).mode & 0o777).toBe(0o600);
  const { password } = new URL(fs.readFileSync(urlFile, "utf8"));
  expect(JSON.stringify(first)).not.toContain(password);
});

test("the server lasts as long as any command, and kill -9 does not wedge it", async () => {
  const { cwd, sql, server, startLongCommand } = project();
  const long = await startLongCommand();
  const { pid } = server();
  expect((await sql("create table t as select 7 as n")).code).toBe(0);
  expect(server()).toMatchObject({ pid, ready: true });

  const url = new URL(fs.readFileSync(path.join(cwd, ".pg-evm", "url"), "utf8"));
  expect([...(await execute(url.href, "show listen_addresses"))]).toEqual([
    { listen_addresses: "127.0.0.1" },
  ]);
  url.password = "wrong";
  await expect(execute(url.href, "select")).rejects.toThrow("password authentication failed");

  await long.kill("SIGKILL");
  expect((await sql("table t")).stdout).toBe("n\n7\n");
  expect(server()).toBeUndefined();

  const second = await startLongCommand();
  await second.kill("SIGKILL");
  process.kill(server().pid, "SIGKILL");
  expect(await sql("table t")).toMatchObject({ code: 0, stdout: "n\n7\n" });
});

test("a command that only reads does not make a database", async () => {
  const { cwd } = project();
  const { code, stderr } = await runCli(["status"], { cwd });
  expect([code, fs.readdirSync(cwd)]).toEqual([1, []]);
  expect(stderr).toContain("there is no database");
});

// Anyone but root runs all of this file as a plain user.
const canBecomeUser = process.getuid() === 0 && canReach({ uid: 65534, gid: 65534 }, projectRoot);

test.runIf(canBecomeUser)("a plain user's database stays theirs after root", async () => {
  const { cwd, sql } = project(0o777);
  const user = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];
  const command = [...user, process.execPath, path.join(projectRoot, "runner", "main.ts")];
  const asUser = (text) => runCli(["sql", "--csv", text], { cwd, command });

  expect(await asUser("create table t (n int)")).toMatchObject({ code: 0 });
  expect(await sql("insert into t values (1)")).toMatchObject({ code: 0 });
  expect(await asUser("table t")).toMatchObject({ code: 0, stdout: "n\n1\n" });
});
