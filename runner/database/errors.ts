import { oneLine } from "../log.ts";

/** The fields that Postgres, both drivers and Node's sockets put on an error. */
export type DatabaseError = Error & {
  code?: string;
  severity?: string;
  detail?: string;
  hint?: string;
  position?: string;
  where?: string;
};

const socketFailures: Record<string, string> = {
  ECONNREFUSED: "nothing is listening there",
  ECONNRESET: "the connection was reset",
  ENOTFOUND: "the host name is unknown",
  EAI_AGAIN: "the host name could not be looked up",
  EHOSTUNREACH: "there is no route to it",
  ENETUNREACH: "there is no route to it",
  ETIMEDOUT: "it did not answer in time",
  CONNECT_TIMEOUT: "it did not answer in time",
  CONNECTION_CLOSED: "it closed the connection",
};

/** Shutting down, recovering from a crash, starting up, and out of connections. */
const passingStates = ["57P01", "57P02", "57P03", "53300"];
/** PgBouncer has one code for all its refusals, a wrong password among them. */
const poolerHasNoServer =
  /server login has been failing|server conn crashed|query_wait_timeout|client_login_timeout|no more connections|shutting down/;

/** Whether a failure to connect may pass by itself, as a wrong password or name will not. */
export function isAway(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const { code = "", message, cause, syscall } = error as DatabaseError & NodeJS.ErrnoException;
  // A Unix socket exists only while its server is up.
  if (code === "ENOENT") return syscall === "connect";
  if (code === "08P01") return poolerHasNoServer.test(message);
  return Object.hasOwn(socketFailures, code) || passingStates.includes(code) || isAway(cause);
}

/** Why a connection failed, in words. */
export function connectionFailure(error: unknown): string {
  const { code = "", message } = error as DatabaseError;
  return socketFailures[code] ?? (message || code);
}

/** One line, with Postgres's detail and hint, and without secrets. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return redact(oneLine(String(error)));
  const { message, code, detail, hint } = error as DatabaseError;
  const parts = [message || code || error.name, detail, hint].filter((part) => part !== undefined);
  const line = parts.reduce((line, part) => `${line}${/[.?!]$/.test(line) ? "" : "."} ${part}`);
  return redact(oneLine(line));
}

/** Cuts every URL down to its scheme and domain: passwords and API keys live in the rest. */
export function redact(text: string): string {
  const url = /\b([a-z][a-z0-9+]{0,15}:\/\/)(?:\S*@)?([^\s/?#"'@]*)([^\s"']*)/gi;
  return text.replace(url, (whole, scheme: string, host: string, rest: string) => {
    // Our own hints use it.
    if (/^node\.example(:|$)/.test(host) && !whole.includes("@")) return whole;
    return `${scheme}${domainOf(host)}${rest.length > 1 ? "/…" : rest}`;
  });
}

/** The end of a host. Only a long label, or one below the domain, has room for a key. */
function domainOf(host: string): string {
  if (/^[\d.:]*$|^\[/.test(host)) return host;
  const labels = host.split(".");
  const domain = labels.slice(-2).filter((label) => label.replace(/:\d*$/, "").length <= 12);
  return [...(domain.length < labels.length ? ["…"] : []), ...domain].join(".");
}
