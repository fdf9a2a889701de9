import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { runCli, startCli, temporaryFolder } from "../support/cli.ts";
import { test } from "../support/database.ts";

test("results are aligned, exact, and safe for a terminal", async ({ databaseUrl }) => {
  const query = String.raw`-- a comment first
    select '\xab'::bytea as hash, array['\x01'::bytea] as list, 10::numeric ^ 20 + 1 > 0 as ok,
           100000000000000000001 as value, e'\x1b[2J' as name, null as nothing`;
  const { stdout } = await runCli(["sql", query], { databaseUrl });
  expect(stdout.split("\n")).toEqual([
    " hash | list   | ok |                 value | name      | nothing",
    "------+--------+----+-----------------------+-----------+---------",
    " 0xab | {0x01} | t  | 100000000000000000001 | \\u001b[2J |",
    "(1 row)",
    "",
    "",
  ]);
});

test("CSV has no live formula and no control character, unless it is raw", async ({
  databaseUrl,
}) => {
  const query = String.raw`set bytea_output = escape;
    select '=1+1' as "@a", ' -cmd' as b, '-5' as c, -5 as d, interval '-1 day' as e,
           e'\x1b[2J\u202e\r' as f, e'one\ntwo' as g, array['\x5c0041'::bytea, null, ''] as h`;
  const csv = async (...flags) =>
    (await runCli(["sql", "--csv", ...flags, query], { databaseUrl })).stdout;
  const rest = '"one\ntwo","{0x5c0041,NULL,0x}"\n';
  expect(await csv()).toBe(
    `'@a,b,c,d,e,f,g,h\n'=1+1,' -cmd,-5,-5,-1 days,\\u001b[2J\\u202e\\u000d,${rest}`,
  );
  expect(await csv("--raw")).toBe(
    `@a,b,c,d,e,f,g,h\n=1+1, -cmd,-5,-5,-1 days,"\x1b[2J\u202e\r",${rest}`,
  );
});

test("errors hold no control character, and no key from a URL's host", async ({ databaseUrl }) => {
  const input = String.raw`do $$ begin
    raise '%', e'\u009b2J\u202e https://k3y9x7q2.eth.node.test https://a1b2c3d4e5f6g7.localhost:1';
  end $$`;
  expect((await runCli(["sql"], { databaseUrl, input })).stderr).toBe(
    "stdin:1: ERROR: \\u009b2J\\u202e https://….node.test https://….localhost:1\n",
  );
});

test("each statement commits, and the first error stops the rest", async ({ sql, databaseUrl }) => {
  const input = `create table t (n int);
    create procedure p() language plpgsql as $$ begin insert into t values (1); commit; end $$;
    call p();
    do $$ begin
      raise 'refused' using detail = 'At https://node.test/v2/secret-key', hint = 'Ask nicely.';
    end $$;
    insert into t values (2);`;
  expect(await runCli(["sql"], { databaseUrl, input })).toMatchObject({
    code: 1,
    stdout: "CREATE TABLE\nCREATE PROCEDURE\nCALL\n",
    stderr: "stdin:4: ERROR: refused\nDETAIL: At https://node.test/…\nHINT: Ask nicely.\n",
  });
  expect([...(await sql`table t`)]).toEqual([{ n: 1 }]);
});

test("a transaction left open is an error", async ({ databaseUrl }) => {
  const result = await runCli(["sql", "begin; create table t (n int)"], { databaseUrl });
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("no COMMIT") });
});

test("notices come while a statement runs, and Ctrl-C cancels it", async ({ sql, databaseUrl }) => {
  const slow = "do $$ begin raise notice 'begun'; perform pg_sleep(600); end $$";
  const cli = startCli(["sql", slow], { databaseUrl });
  await cli.waitFor(/NOTICE: begun/);
  expect((await cli.kill("SIGINT")).code).toBe(130);
  await expect.poll(() => sql`select from pg_stat_activity where query = ${slow}`).toHaveLength(0);
});

test("COPY reads standard input and writes standard output", async ({ databaseUrl }) => {
  const script = "create table t (n int); copy t from stdin csv header; copy t to stdout";
  const input = "\uFEFFn\r\n1\r\n2\r\n";
  const result = await runCli(["sql", "--csv", script], { databaseUrl, input });
  expect(result).toMatchObject({ code: 0, stdout: "1\n2\n" });

  const bad = await runCli(["sql", "copy t from stdin"], { databaseUrl, input: "one\n" });
  expect(bad).toMatchObject({ code: 1, stderr: expect.stringContaining("invalid input syntax") });
});

test("files saved on Windows work, and pg-evm is installed first", async ({ newDatabase }) => {
  const { databaseUrl } = await newDatabase({ installed: false });
  const cwd = temporaryFolder();
  const save = (name, text) =>
    fs.writeFileSync(path.join(cwd, name), Buffer.from(`\uFEFF${text}\r\n`, "utf16le"));
  save(".env", `DATABASE_URL="${databaseUrl}"`);
  save("query.sql", "select 'é,' as a,\r\n evm.version() is not null as b;");

  const result = await runCli(["sql", "--csv", "-f", "query.sql"], { cwd });
  expect(result).toMatchObject({ code: 0, stdout: 'a,b\n"é,",t\n' });
  expect(fs.readdirSync(cwd).sort()).toEqual([".env", "query.sql"]);
});

test("a COPY error names the line of the data, and not its values", async ({ databaseUrl }) => {
  const copy = "copy evm.watchlist_addresses (watchlist, address) from stdin csv";
  const input = `a,0x${"1".repeat(40)}\r\nsecret,0x12\r\n`;
  const { stderr } = await runCli(["sql", copy], { databaseUrl, input });
  expect(stderr).toMatch(/invalid address.*\nCONTEXT: COPY watchlist_addresses, line 2\n$/s);
});

test("under npm run, a file becomes a variable from where the user stands", async ({
  databaseUrl,
}) => {
  const cwd = fs.realpathSync(temporaryFolder());
  const INIT_CWD = temporaryFolder();
  const text = "it's \\ a\n$$ :'b' \u202e";
  fs.writeFileSync(path.join(INIT_CWD, "abi.json"), Buffer.from(`\uFEFF${text}\r\n`, "utf16le"));
  fs.writeFileSync(
    path.join(cwd, "own.sql"),
    "set standard_conforming_strings = off;\nselect md5(:'abi') as a, :'b' as b, ':''b''' as c;\nselect :'abi',\n:'c'",
  );
  const env = {
    INIT_CWD,
    npm_package_json: path.join(cwd, "package.json"),
    npm_lifecycle_script: "pg-evm sql -f own.sql",
  };
  const args = ["sql", "-f", "own.sql", "--csv", "--set-file", "abi=abi.json", "--set", "b=x=y"];
  expect(await runCli(args, { databaseUrl, cwd, env })).toMatchObject({
    stdout: `a,b,c\n${createHash("md5").update(text).digest("hex")},x=y,:'b'\n`,
    stderr: expect.stringMatching(/^own.sql:4: ERROR: syntax.*\nHINT: Give --set c=VALUE/),
  });
});
