import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { connectionFailure } from "../../database/errors.ts";
import { type Environment, type Redact, resolveTarget } from "../../rpc/transport/secrets.ts";

/** What a service knows of a contract whose source it has. */
export type Verified = Readonly<{
  abi: readonly unknown[];
  /** Undefined if the service could not tell whether it is a proxy. */
  implementations?: readonly string[];
}>;

/** Both methods give undefined for a contract that it does not know, and throw if it fails. */
export type Service = Readonly<{
  name: string;
  contract(address: string): Promise<Verified | undefined>;
  deployment(address: string): Promise<bigint | undefined>;
}>;

export type ServiceOptions = Readonly<{ chainId: bigint; env: Environment; signal: AbortSignal }>;

export type Reply = Readonly<{ status: number; body: Readonly<Record<string, unknown>> }>;

export type Api = Readonly<{
  get(path: string, query: Readonly<Record<string, string>>): Promise<Reply>;
  /** An error in the service's words, without its secrets. */
  failure(reply: Reply, words: unknown): Error;
}>;

type ApiSettings = Readonly<{
  /** The variable that overrides `url`. */
  variable: string;
  url: string;
  key?: string;
  isRateLimit?: (reply: Reply) => boolean;
}>;

const timeoutSeconds = 30;
const mostMegabytes = 64;
const mostAttempts = 4;

export function openApi(settings: ApiSettings, { env, signal }: ServiceOptions): Api {
  const base = env[settings.variable]?.trim() || settings.url;
  if (!/^https?:\/\//i.test(base) || !URL.canParse(base)) {
    throw new Error(`${settings.variable} is not a URL that starts with http or https`);
  }
  const { target, redact } = resolveTarget(base, {}, env, settings.key ? [settings.key] : []);

  return {
    async get(path, query) {
      const url = new URL(target.url);
      url.pathname = url.pathname.replace(/\/+$/, "") + path;
      for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);

      for (let attempt = 1; ; attempt++) {
        const { pause, ...reply } = await request(url, target.headers, signal, redact);
        const isLimited = reply.status === 429 || settings.isRateLimit?.(reply);
        if (!isLimited || attempt === mostAttempts || pause > 10) return reply;
        await sleep(1000 * pause, undefined, { signal });
      }
    },
    failure: ({ status }, words) =>
      new Error(
        typeof words === "string" && words !== ""
          ? redact(words)
          : `its reply (HTTP ${status}) is not that of its API`,
      ),
  };
}

async function request(
  url: URL,
  headers: Record<string, string>,
  stop: AbortSignal,
  redact: Redact,
) {
  const deadline = AbortSignal.timeout(1000 * timeoutSeconds);
  try {
    const response = await fetch(url, { headers, signal: AbortSignal.any([stop, deadline]) });
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of response.body ?? []) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > mostMegabytes * 2 ** 20) throw new Error(`its reply is over ${mostMegabytes} MB`);
    }
    const pause = Number(/^\d+$/.exec(response.headers.get("retry-after") ?? "")?.[0] ?? 1);
    return {
      status: response.status,
      body: fields(parseJson(Buffer.concat(chunks).toString())),
      pause,
    };
  } catch (error) {
    // The error is not kept as the cause: Deno's holds the URL, with the key.
    if (deadline.aborted) throw new Error(`it did not answer in ${timeoutSeconds} seconds`);
    throw new Error(redact(connectionFailure((error as Error).cause ?? error)));
  }
}

export function parseJson(text: unknown): unknown {
  try {
    return JSON.parse(String(text));
  } catch {
    return undefined;
  }
}

/** An object's fields, and none for anything else. */
export function fields(value: unknown): Readonly<Record<string, unknown>> {
  return typeof value === "object" && value !== null ? (value as Record<string, unknown>) : {};
}

/** The addresses among some values, in lower case and without the zero address. */
export function addressesIn(values: readonly unknown[]): string[] {
  return values
    .map((value) => String(value).toLowerCase())
    .filter((text) => /^0x(?!0{40})[\da-f]{40}$/.test(text));
}
