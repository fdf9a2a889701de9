import { Buffer } from "node:buffer";
import { oneLine } from "../../log.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** Where an endpoint is, with its secrets filled in. */
export type Target = Readonly<{ url: URL; headers: Readonly<Record<string, string>> }>;

/** Makes a provider's text fit to show: one short line, free of the endpoint's secrets. */
export type Redact = (text: string) => string;

const longestMessage = 400;
/** A message may be a whole reply, and every call of its batch has it. */
const longestRead = 16_384;

/** Fills in `${EVM_…}`, and adds each value to `secrets`. Its errors are safe to show. */
export function fillVariables(text: string, env: Environment, secrets: string[] = []): string {
  return text.replace(/\$\{(EVM_\w+)\}/g, (_match, name: string) => {
    const value = env[name]?.trim();
    if (!value) throw new Error(`${name} is not set in the runner's environment`);
    if (/[^\t -~]/.test(value)) throw new Error(`${name} is not one line of ASCII text`);
    secrets.push(value);
    return value;
  });
}

/** Fills in `${EVM_…}` and turns credentials into a header. Its errors are safe to show. */
export function resolveTarget(
  template: string,
  headerTemplates: Readonly<Record<string, string>>,
  env: Environment,
  hostKeys: readonly string[] = [],
): { target: Target; redact: Redact } {
  const secrets = [...hostKeys];
  const fill = (text: string) => fillVariables(text, env, secrets);

  const address = fill(template);
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^(http|ws)s?:$/.test(url.protocol)) {
    throw new Error("the URL is not a valid http, https, ws or wss URL");
  }
  const headers: Record<string, string> = {};
  if (url.username || url.password) {
    const credentials = `${decode(url.username)}:${decode(url.password)}`;
    headers.authorization = `Basic ${Buffer.from(credentials).toString("base64")}`;
    secrets.push(url.username, url.password);
  }
  for (const [name, value] of Object.entries(headerTemplates)) {
    headers[name.toLowerCase()] = fill(value);
  }
  url.username = url.password = url.hash = "";

  if (!template.toLowerCase().includes(url.hostname)) {
    // SQL has not seen this host, and a provider may echo one label of it.
    const labels = url.hostname.split(".").filter((label) => label.length >= 8);
    secrets.push(url.hostname, ...labels.filter((label) => !template.includes(label)));
  }

  // Short parts such as "v2", "eth" or "Bearer" are no keys, and hiding them would garble messages.
  const parts = [...url.pathname.split("/"), ...url.search.slice(1).split(/[&=]/)];
  const values = Object.values(headers).flatMap((value) => [value, ...value.split(/[\s,;=]+/)]);
  secrets.push(...[...parts, ...values].filter(mayBeKey));
  return { target: { url, headers }, redact: redactor(secrets) };
}

function mayBeKey(part: string): boolean {
  return part.length >= 4 && !/^(bearer|basic|token)$/i.test(part);
}

function redactor(secrets: readonly string[]): Redact {
  const spellings = secrets
    .filter((secret) => secret !== "")
    .flatMap((secret) => [secret, decode(secret)])
    .flatMap((secret) => [secret, encodeURIComponent(secret), JSON.stringify(secret).slice(1, -1)]);
  const alternatives = [...new Set(spellings)]
    .sort((a, b) => b.length - a.length)
    .map((secret) => {
      const literal = secret.replace(/[^\w]/g, "\\$&");
      return secret.length < 8 ? `(?<![a-z0-9])${literal}(?![a-z0-9])` : literal;
    });
  const pattern = alternatives.length > 0 ? new RegExp(alternatives.join("|"), "gi") : undefined;
  const longestSecret = alternatives[0]?.length ?? 1;

  return (text) => {
    // Cut to size last, or half a key could survive.
    const start = text.slice(0, longestRead);
    const hidden = pattern ? start.replace(pattern, "***") : start;
    const line = oneLine(start.length < text.length ? hidden.slice(0, -longestSecret) : hidden);
    const short = line.length > longestMessage ? `${line.slice(0, longestMessage)}…` : line;
    // jsonb refuses half a surrogate pair.
    return short.replace(/\p{Cs}/gu, "\uFFFD");
  };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
