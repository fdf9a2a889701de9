import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { connectNow } from "../../runner/database/connect.ts";
import { parseDatabaseUrl } from "../../runner/database/url.ts";
import { runCli } from "../support/cli.ts";
import { lacksProgram } from "../support/requirements.ts";
import { execute, startTestServer } from "../support/server.ts";
import { makeCertificate } from "../support/tls.ts";

afterEach(() => vi.unstubAllEnvs());

test.each([
  ["postgres://me:p?a@ss#@db:6/app", { user: "me", password: "p?a@ss#", host: "db", port: "6" }],
  ["postgres://db?user=me@corp&password=a+b", { user: "me@corp", password: "a+b", host: "db" }],
  ["postgres://me@[::1]:1,%2Ftmp/my%20app", { host: "::1,/tmp", port: "1,", dbname: "my app" }],
  ["postgres://db/app?options=-c+work_mem%3D1MB", { options: "-c work_mem=1MB" }],
  ["host=db password = 'a \\' b' dbname=x\\ y", { host: "db", password: "a ' b", dbname: "x y" }],
  [
    "postgresql://me:pw@ep-a.aws.neon.example/db?sslmode=require&channel_binding=require&options=endpoint%3Dep-a",
    { sslmode: "require", channel_binding: "require", options: "endpoint=ep-a" },
  ],
  [
    "postgres://postgres.abc:pw@pooler.supabase.example:6543/postgres?supa=base-pooler.x&pgbouncer=true",
    { user: "postgres.abc", port: "6543", sslmode: "prefer" },
  ],
])("%s is read as libpq reads it", (url, parameters) => {
  expect(parseDatabaseUrl(url)).toMatchObject({ parameters });
  expect(parseDatabaseUrl(url).others).toEqual({});
});

test.each([
  ["postgres://me:12/secret@db/app", "write any / in its password as %2F"],
  ["postgres://db:99999/app", "Check its port"],
  ["postgres://db/app?sslmode=secret", "sslmode of the database URL must be one of: disable"],
  ["postgres://db/app?connect_timeout=secret", "must be a whole number"],
  ["postgres://a,b,c/app?port=1,2", "has 2 ports for 3 hosts"],
  ["host=db password='secret", "Write key=value"],
])("%s is refused with the reason", (url, reason) => {
  expect(() => parseDatabaseUrl(url)).toThrow(reason);
  expect(() => parseDatabaseUrl(url)).not.toThrow("secret");
});

describe.skipIf(lacksProgram("openssl"))("with a server that offers TLS", () => {
  let [server, folder, own, client, other] = [];
  const url = (query = "", user = "evm_owner", host = "localhost") =>
    `postgres://${user}@${host}:${server.port}/evm?${query}`;

  async function session(databaseUrl) {
    const sql = await connectNow(databaseUrl);
    const [row] = await sql`
      select ssl, version, current_user as user, inet_server_addr() is null as local,
             current_setting('application_name') as name, current_setting('work_mem') as work_mem
      from pg_stat_ssl where pid = pg_backend_pid()`.finally(() => sql.end());
    return row;
  }

  beforeAll(async () => {
    folder = fs.mkdtempSync(path.join(os.tmpdir(), "pg-evm-tls-"));
    fs.chmodSync(folder, 0o777);
    own = makeCertificate(folder, "localhost");
    client = makeCertificate(folder, "certified", "phrase");
    other = makeCertificate(folder, "other");
    const rules = path.join(folder, "hba.conf");
    fs.writeFileSync(
      rules,
      `local all all trust
       hostnossl all plain 127.0.0.1/32 trust
       hostssl all certified 127.0.0.1/32 cert
       hostssl all secured 127.0.0.1/32 scram-sha-256
       host all postgres,evm_owner 127.0.0.1/32 trust`,
    );
    const settings = {
      ssl: "on",
      ssl_key_file: own.key,
      ssl_cert_file: own.certificate,
      ssl_ca_file: client.certificate,
      hba_file: rules,
      unix_socket_directories: folder,
    };
    server = await startTestServer({ installed: false, settings });
    await execute(
      server.superuserUrl,
      "create user plain; create user certified; create user secured password 'a+b'",
    );
  });
  afterAll(async () => {
    await server.destroy();
    fs.rmSync(folder, { recursive: true });
  });

  test("TLS is used unless sslmode or the server's rules say otherwise", async () => {
    expect(await session(url())).toMatchObject({ ssl: true });
    expect(await session(url("sslmode=disable"))).toMatchObject({ ssl: false });
    expect(await session(url("sslmode=allow"))).toMatchObject({ ssl: false });
    expect(await session(url("", "plain"))).toMatchObject({ ssl: false });
    expect(await session(url("sslmode=allow&password=a+b", "secured"))).toMatchObject({
      ssl: true,
    });
    await expect(session(url("sslmode=require", "plain"))).rejects.toThrow("pg_hba.conf");
    await expect(session(url("password=no", "secured"))).rejects.toThrow("password authentication");
  });

  test("certificates are checked as far as sslmode asks", async () => {
    const byAddress = (query) => session(url(query, "evm_owner", "127.0.0.1"));
    const [right, wrong] = [own, other].map((root) => `sslrootcert=${root.certificate}`);
    await session(url(`sslmode=verify-full&${right}`));
    await byAddress(`sslmode=verify-ca&${right}`);
    await session(url(`sslmode=verify-full&${right}&hostaddr=127.0.0.1`));
    await expect(byAddress(`sslmode=verify-full&${right}`)).rejects.toThrow("does not match");
    for (const query of ["sslmode=verify-full", `sslmode=require&${wrong}`, wrong]) {
      await expect(session(url(query))).rejects.toThrow("self-signed");
    }
    vi.stubEnv("PGSSLMODE", "verify-full");
    await expect(session(url())).rejects.toThrow("self-signed");
    vi.stubEnv("PGSSLROOTCERT", own.certificate);
    await session(url());
  });

  test("a role logs in by certificate, by a bound password, or by a password file", async () => {
    const files = `sslcert=${client.certificate}&sslkey=${client.key}&sslpassword=phrase`;
    await session(url(`sslmode=prefer&${files}`, "certified"));
    await session(url("channel_binding=require&require_auth=scram-sha-256", "secured:a+b"));
    const passfile = path.join(folder, "passwords");
    fs.writeFileSync(passfile, "localhost:*:*:secured:a+b\n", { mode: 0o600 });
    await session(url(`passfile=${passfile}`, "secured"));
  });

  test("services, variables and Unix sockets are found", async () => {
    const services = path.join(folder, "services");
    fs.writeFileSync(
      services,
      `[a]\nport=1\n[b]\nhost=${folder}\nport=${server.port}\nuser=plain\n`,
    );
    vi.stubEnv("PGSERVICEFILE", services);
    vi.stubEnv("PGUSER", "secured");
    vi.stubEnv("PGOPTIONS", "-c work_mem=7MB");
    vi.stubEnv("PGAPPNAME", "mine");
    vi.stubEnv("PGTARGETSESSIONATTRS", "any");
    expect(await session("service=b dbname=evm")).toMatchObject({
      local: true,
      user: "plain",
      name: "mine",
      work_mem: "7MB",
    });
    const hosts = `host=${folder}/absent,127.0.0.1&port=${server.port}`;
    expect(await session(`postgres://evm_owner@/evm?${hosts}`)).toMatchObject({ local: false });
  });

  test("install and run take the rest of libpq's parameters", async () => {
    const query = `keepalives=1 keepalives_idle=30 keepalives_interval=5 keepalives_count=3
      tcp_user_timeout=9000 connect_timeout=20 client_encoding=LATIN1 gssencmode=prefer
      krbsrvname=postgres gsslib=gssapi gssdelegation=0 sslcompression=0 sslsni=1 sslcert=absent
      sslcertmode=allow sslnegotiation=postgres ssl_max_protocol_version=TLSv1.2 replication=off
      fallback_application_name=other load_balance_hosts=random target_session_attrs=any
      max_protocol_version=3.0 options=-csearch_path%3D`;
    const databaseUrl = url(query.split(/\s+/).join("&"));
    expect(await session(databaseUrl)).toMatchObject({ version: "TLSv1.2", name: "other" });
    const { code, stderr } = await runCli(["run", "--until-idle"], { databaseUrl });
    expect(code, stderr).toBe(0);
  });
});
