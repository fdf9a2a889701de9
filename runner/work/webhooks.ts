import { Buffer } from "node:buffer";
import { createHmac } from "node:crypto";
import { parseRetryAfter } from "../rpc/replies/replies.ts";
import { openHttp } from "../rpc/transport/http.ts";
import { type Environment, fillVariables, resolveTarget } from "../rpc/transport/secrets.ts";
import type { BodyReader, Transport } from "../rpc/transport/transport.ts";
import { messageOf } from "./failures.ts";

/** A row of evm_private.next_delivery. */
export type Delivery = Readonly<{
  id: string;
  body: string;
  url: string;
  secret: string;
  headers: Record<string, string> | null;
}>;

/** In the terms of evm_private.fail_delivery. It holds nothing that the receiver wrote. */
type Failure = Readonly<{ status?: number; message?: string; retryAfterSeconds?: number }>;

export type Courier = Readonly<{
  /** Resolves to undefined if the receiver has accepted it. */
  post(delivery: Delivery): Promise<Failure | undefined>;
  close(): void;
}>;

const timeoutSeconds = 15;
const discardBody: BodyReader = { write() {}, end: () => ({ body: "" }) };
const isAccepted = (status: number) => status >= 200 && status < 300;

/** The headers of Standard Webhooks, with a signature for each of the secrets. */
function sign(secrets: string, id: string, timestamp: number, body: string) {
  const signatures = secrets.split(/\s+/).map((secret) => {
    const key = /^whsec_([A-Za-z0-9+/]{32,86})={0,2}$/.exec(secret)?.[1];
    if (!key) throw new Error("the secret is not whsec_ followed by 24 to 64 bytes in base64");
    const hmac = createHmac("sha256", Buffer.from(key, "base64"));
    return `v1,${hmac.update(`${id}.${timestamp}.`).update(body).digest("base64")}`;
  });
  return {
    "webhook-id": id,
    "webhook-timestamp": String(timestamp),
    "webhook-signature": signatures.join(" "),
  };
}

/** Posts the deliveries of one feed, over one connection for as long as its target stays. */
export function openCourier(env: Environment, stop: AbortSignal): Courier {
  let route: { source: string; transport: Transport; headers: Record<string, string> } | undefined;

  function routeOf({ url, headers }: Delivery) {
    const source = JSON.stringify([url, headers]);
    if (route?.source === source) return route;
    const { target } = resolveTarget(url, headers ?? {}, env);
    if (!target.url.protocol.startsWith("http")) throw new Error("the URL is not http or https");
    route?.transport.close();
    route = { source, transport: openHttp(target.url), headers: target.headers };
    return route;
  }

  async function send(transport: Transport, body: string, headers: Record<string, string>) {
    const ended = new AbortController();
    const end = () => ended.abort();
    const timer = setTimeout(end, 1000 * timeoutSeconds);
    stop.addEventListener("abort", end);
    let status: number | undefined;
    function createReader(answered: number) {
      status = answered;
      return discardBody;
    }
    try {
      stop.throwIfAborted();
      const outgoing = { body, headers, firstId: 0, count: 0, createReader };
      const reply = await transport.request({ ...outgoing, signal: ended.signal });
      if (isAccepted(reply.status)) return undefined;
      const waitMs = parseRetryAfter(reply.headers["retry-after"]);
      return { status: reply.status, retryAfterSeconds: waitMs && waitMs / 1000 };
    } catch (error) {
      // Only the body has failed, which means nothing.
      if (status) return isAccepted(status) ? undefined : { status };
      if (ended.signal.aborted) return { message: `no answer within ${timeoutSeconds} seconds` };
      // Only the code, because a message may name the host, and that may hold a key.
      const { code } = error as { code?: unknown };
      return { message: `the request to the receiver failed${code ? ` with ${code}` : ""}` };
    } finally {
      clearTimeout(timer);
      stop.removeEventListener("abort", end);
    }
  }

  return {
    async post(delivery) {
      try {
        const { id, body, secret } = delivery;
        const { transport, headers } = routeOf(delivery);
        const signed = sign(fillVariables(secret, env), id, Math.floor(Date.now() / 1000), body);
        return await send(transport, body, { ...headers, ...signed });
      } catch (error) {
        return { message: messageOf(error) };
      }
    },
    close: () => route?.transport.close(),
  };
}
