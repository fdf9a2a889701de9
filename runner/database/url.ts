import fs from "node:fs";
import path from "node:path";
import process from "node:process";

/** libpq's parameters, each with the variable that stands in for it. */
const variables = {
  application_name: "PGAPPNAME",
  channel_binding: "PGCHANNELBINDING",
  connect_timeout: "PGCONNECT_TIMEOUT",
  dbname: "PGDATABASE",
  fallback_application_name: "",
  gssencmode: "PGGSSENCMODE",
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  keepalives: "",
  keepalives_idle: "",
  load_balance_hosts: "PGLOADBALANCEHOSTS",
  options: "PGOPTIONS",
  passfile: "PGPASSFILE",
  password: "PGPASSWORD",
  port: "PGPORT",
  require_auth: "PGREQUIREAUTH",
  requirepeer: "PGREQUIREPEER",
  requiressl: "PGREQUIRESSL",
  service: "PGSERVICE",
  ssl: "PGSSL",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  sslcert: "PGSSLCERT",
  sslcertmode: "PGSSLCERTMODE",
  sslcrl: "PGSSLCRL",
  sslcrldir: "PGSSLCRLDIR",
  sslkey: "PGSSLKEY",
  sslmode: "PGSSLMODE",
  sslnegotiation: "PGSSLNEGOTIATION",
  sslpassword: "",
  sslrootcert: "PGSSLROOTCERT",
  sslsni: "PGSSLSNI",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  user: "PGUSER",
} as const;

/** libpq's parameters that have no counterpart here, and then those of ORMs and of hosts. */
const ignored = new Set(
  `client_encoding gssdelegation gsslib keepalives_count keepalives_interval krbsrvname
   max_protocol_version min_protocol_version oauth_client_id oauth_client_secret oauth_issuer
   oauth_scope replication scram_client_key scram_server_key sslcompression sslkeylogfile
   tcp_user_timeout
   connection_limit pgbouncer pool_mode pool_timeout schema socket_timeout sslaccept
   statement_cache_size supa uselibpqcompat workaround`.split(/\s+/),
);

const choices: UrlParameters = {
  channel_binding: "disable prefer require",
  gssencmode: "disable prefer",
  load_balance_hosts: "disable random",
  ssl_max_protocol_version: "TLSv1 TLSv1.1 TLSv1.2 TLSv1.3",
  ssl_min_protocol_version: "TLSv1 TLSv1.1 TLSv1.2 TLSv1.3",
  sslcertmode: "disable allow require",
  sslmode: "disable allow prefer require verify-ca verify-full",
  sslnegotiation: "postgres direct",
  target_session_attrs: "any read-write read-only primary standby prefer-standby",
};

/** How other drivers spell an sslmode. */
const sslSpellings = new Map([
  ["true", "require"],
  ["1", "require"],
  ["no-verify", "require"],
  ["false", "disable"],
  ["0", "disable"],
]);

export type UrlParameters = Partial<Record<keyof typeof variables, string>>;

/** A `host` that is a folder, or starts with `@`, has a Unix socket. */
export type Server = Readonly<{ host: string; address?: string; port: number }>;

export type DatabaseUrl = Readonly<{
  servers: readonly Server[];
  parameters: Readonly<UrlParameters>;
  /** What libpq does not know. The driver takes these as its own options, or as settings. */
  others: Readonly<Record<string, string>>;
}>;

/**
 * Reads a URL or a `key=value` string as psql does: what it leaves open comes from its service,
 * and then from the environment. Errors call it `name`, and quote nothing that may be a password.
 */
export function parseDatabaseUrl(url: string, name = "the database URL"): DatabaseUrl {
  const written = /^\s*\w+\s*=/.test(url) ? readPairs(url, name) : readUri(url, name);
  const service = written.service ?? process.env.PGSERVICE;
  const given = { ...(service ? readService(service) : {}), ...written };

  const parameters: UrlParameters = {};
  for (const [key, variable] of Object.entries(variables)) {
    parameters[key as keyof UrlParameters] =
      given[key] || (variable && process.env[variable]) || undefined;
  }
  parameters.sslmode =
    sslModeOf(given) ?? sslModeOf(parameters) ?? impliedSslMode(given, parameters);
  for (const [key, allowed] of Object.entries(choices)) {
    const value = parameters[key as keyof UrlParameters];
    if (value === undefined || allowed.split(" ").includes(value)) continue;
    throw new Error(`the ${key} of ${name} must be one of: ${allowed.replaceAll(" ", ", ")}`);
  }
  for (const key of ["connect_timeout", "keepalives", "keepalives_idle"] as const) {
    if (/^\s*[-+]?\d+\s*$/.test(parameters[key] ?? "0")) continue;
    throw new Error(`the ${key} of ${name} must be a whole number`);
  }

  const others = Object.entries(given).filter(
    ([key]) => !Object.hasOwn(variables, key) && !ignored.has(key),
  );
  return { servers: listServers(parameters, name), parameters, others: Object.fromEntries(others) };
}

function sslModeOf({ sslmode, ssl, requiressl }: UrlParameters): string | undefined {
  const mode = sslmode ?? ssl ?? (requiressl === "1" ? "require" : undefined);
  return sslSpellings.get(mode ?? "") ?? mode;
}

function impliedSslMode(
  given: UrlParameters,
  { sslrootcert, sslnegotiation }: UrlParameters,
): string {
  if (sslrootcert === "system") return "verify-full";
  // Stricter than psql: whoever puts a certificate in the URL does not mean to go without TLS.
  const hasCertificate = [given.sslrootcert, given.sslcert].some(
    (file) => file && fs.existsSync(file),
  );
  return hasCertificate || sslnegotiation === "direct" ? "require" : "prefer";
}

function readUri(url: string, name: string): Record<string, string> {
  const afterScheme = /^postgres(?:ql)?:\/\/(.*)$/is.exec(url)?.[1];
  if (afterScheme === undefined) {
    throw new Error(`${name} is not a Postgres URL: it must start with postgres://`);
  }
  // A password may hold @ and ?, but an @ in a query that follows the host ends no password.
  const beforeQuery = /^(?:[^/?]*@)?[^/?:]*(?::\d+)?(?=\?\w+=)|^[^/]*/.exec(afterScheme)?.[0] ?? "";
  const at = beforeQuery.lastIndexOf("@");
  const credentials = afterScheme.slice(0, Math.max(at, 0));
  const [, places = "", dbname = "", query = ""] =
    /^([^/?]*)\/?([^?]*)\??(.*)$/s.exec(afterScheme.slice(at + 1)) ?? [];
  const servers = places.split(",").map((place) => /^(?:\[(.*)\]|([^:]*))(?::(\d*))?$/.exec(place));
  const pairs = query.split("&").filter(Boolean);
  // A / in a password would have part of it taken for the host, and shown in errors.
  const isCutShort = /^[^=]*@/.test(`${dbname}?${query}`);
  if (servers.includes(null) || isCutShort) throw malformed(name);

  const [user = "", ...password] = credentials.split(":");
  const entries = [
    ["user", user],
    ["password", password.join(":")],
    ["host", servers.map((server) => server?.[1] ?? server?.[2]).join()],
    ["port", servers.map((server) => server?.[3]).join()],
    ["dbname", dbname],
    ...pairs.map((pair) => {
      const [key = "", ...value] = pair.split("=");
      // libpq leaves a plus alone, but URLSearchParams writes one for each space.
      const hasSpaces = key === "options" && /^-c\+|\+-/.test(value.join("="));
      return [key, value.join("=").replaceAll("+", hasSpaces ? " " : "+")];
    }),
  ];
  return Object.fromEntries(
    entries.filter(([, value]) => value).map((entry) => entry.map(percentDecode)),
  );
}

function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function readPairs(text: string, name: string): Record<string, string> {
  const pairs: Record<string, string> = {};
  const pair = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*|$))/gsy;
  const rest = text.replace(pair, (_whole, key: string, quoted?: string, bare = "") => {
    pairs[key] = (quoted ?? bare).replace(/\\(.)/gs, "$1");
    return "";
  });
  if (rest.trim()) throw new Error(`${name} is malformed. Write key=value, or key='a value'.`);
  return pairs;
}

function malformed(name: string): Error {
  return new Error(`${name} is malformed. Check its port, and write any / in its password as %2F.`);
}

/** A file that libpq keeps in the user's home, by its names on Unix and on Windows. */
export function homeFile(unix: string, windows: string): string | undefined {
  const { HOME, APPDATA } = process.env;
  if (process.platform === "win32") return APPDATA && path.join(APPDATA, "postgresql", windows);
  return HOME && path.join(HOME, unix);
}

function readService(service: string): Record<string, string> {
  const { PGSERVICEFILE, PGSYSCONFDIR = "/etc/postgresql-common" } = process.env;
  const files = [
    PGSERVICEFILE ?? homeFile(".pg_service.conf", ".pg_service.conf"),
    path.join(PGSYSCONFDIR, "pg_service.conf"),
  ];
  for (const file of files) {
    if (!file || !fs.existsSync(file)) continue;
    const sections = fs.readFileSync(file, "utf8").split(/^[ \t]*\[/m);
    const section = sections.slice(1).find((text) => text.startsWith(`${service}]`));
    if (section === undefined) continue;
    const lines = [...section.matchAll(/^[ \t]*(\w+)=(.*)/gm)];
    return Object.fromEntries(lines.map(([, key, value]) => [key, value?.trim()]));
  }
  throw new Error(`the service "${service}" is in none of: ${files.filter(Boolean).join(", ")}`);
}

function listServers(parameters: UrlParameters, name: string): Server[] {
  const [hosts = [], addresses = [], ports = []] = (["host", "hostaddr", "port"] as const).map(
    (key) => parameters[key]?.split(","),
  );
  const count = Math.max(hosts.length, addresses.length, 1);
  if (ports.length > 1 && ports.length !== count) {
    throw new Error(`${name} has ${ports.length} ports for ${count} hosts`);
  }

  const servers = Array.from({ length: count }, (_, index): Server[] => {
    const port = Number(ports[ports.length > 1 ? index : 0] || 5432);
    if (!Number.isInteger(port) || port < 1 || port > 65535) throw malformed(name);
    const address = addresses[index] || undefined;
    const host = hosts[index] || address;
    if (host) return [{ host, address, port }];
    // psql knows from its build where the socket is.
    const folders = ["/var/run/postgresql", "/tmp"].filter((folder) =>
      fs.existsSync(`${folder}/.s.PGSQL.${port}`),
    );
    return [...folders, "localhost"].map((host) => ({ host, port }));
  });
  if (parameters.load_balance_hosts !== "random") return servers.flat();
  return servers
    .map((server) => ({ server, place: Math.random() }))
    .sort((a, b) => a.place - b.place)
    .flatMap(({ server }) => server);
}
