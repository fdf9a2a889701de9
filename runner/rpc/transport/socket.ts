import type { WebSocket } from "ws";
import type { Target } from "./secrets.ts";
import {
  isObject,
  type Listener,
  maxReplyBytes,
  parseJson,
  type Reply,
  ReplyTooLargeError,
  type Transport,
} from "./transport.ts";
import { abortable } from "./waiting.ts";

type Pending = Readonly<{
  firstId: number;
  count: number;
  resolve(reply: Reply): void;
  reject(error: Error): void;
}>;

const pingInterval = 15_000;

/** Connects when first asked, and again after each drop. */
export function openSocket(url: Target["url"]): Transport {
  const pending = new Set<Pending>();
  const listeners = new Map<string, Listener>();
  // An event can arrive in the same packet as the id of its subscription, before anyone listens.
  let earlyEvents: Record<string, unknown>[] = [];
  let connection: Promise<WebSocket | Reply> | undefined;
  let current: WebSocket | undefined;
  let closed = false;
  let nextId = 1;

  function receive(body: string): void {
    const json = parseJson(body);
    if (isObject(json) && json.method === "eth_subscription" && isObject(json.params)) {
      const listener = listeners.get(String(json.params.subscription));
      if (listener) listener.onEvent(json.params.result);
      else earlyEvents = [...earlyEvents.slice(-15), json.params];
      return;
    }
    const items = (Array.isArray(json) ? json : [json]).filter(isObject);
    const id = items.find((item) => item.id !== null && item.id !== undefined)?.id;
    const waiting = [...pending];
    if (id !== undefined) {
      waiting
        .find(({ firstId, count }) => Number(id) >= firstId && Number(id) < firstId + count)
        ?.resolve({ status: 200, headers: {}, body, json });
    } else if (items.some((item) => item.error)) {
      // An error without an id most likely refuses the largest batch. A wrong guess costs a retry.
      waiting
        .sort((a, b) => b.count - a.count)[0]
        ?.resolve({ status: 200, headers: {}, body, json });
    }
  }

  function drop(socket: WebSocket, error: Error): void {
    if (current !== socket) return;
    current = connection = undefined;
    socket.terminate();
    for (const request of pending) request.reject(error);
    const ended = [...listeners.values()];
    listeners.clear();
    earlyEvents = [];
    for (const listener of ended) listener.onClose();
  }

  /** Resolves to the server's reply if it refuses the handshake. */
  async function connect(headers: Target["headers"]): Promise<WebSocket | Reply> {
    const { WebSocket } = await import("ws");
    if (closed) throw new Error("the endpoint is closed");
    const socket = new WebSocket(url, {
      headers: { "user-agent": "pg-evm", ...headers },
      maxPayload: maxReplyBytes,
      handshakeTimeout: 10_000,
      skipUTF8Validation: true,
    });
    current = socket;

    let silentRounds = 0;
    const heartbeat = setInterval(() => {
      if (++silentRounds > 3) drop(socket, new Error("the socket stopped answering pings"));
      else if (socket.readyState === socket.OPEN) socket.ping();
    }, pingInterval);
    socket.on("pong", () => {
      silentRounds = 0;
    });
    socket.on("message", (data) => {
      silentRounds = 0;
      try {
        if (current === socket) receive(String(data));
      } catch (error) {
        if (!(error instanceof ReplyTooLargeError)) throw error;
        // Whose reply it was cannot be told without reading it.
        drop(socket, error);
      }
    });

    return new Promise((resolve, reject) => {
      const fail = (error: Error) => {
        clearInterval(heartbeat);
        reject(error);
        drop(socket, error);
      };
      socket.on("open", () => resolve(socket));
      socket.on("close", (code) => fail(new Error(`the socket closed with code ${code}`)));
      socket.on("error", (error) => {
        const status = /Unexpected server response: (\d+)/.exec(error.message)?.[1];
        if (status) resolve({ status: Number(status), headers: {}, body: "no WebSocket upgrade" });
        fail(
          error instanceof RangeError && /payload size/.test(error.message)
            ? new ReplyTooLargeError()
            : error,
        );
      });
    });
  }

  return {
    takeIds(count) {
      nextId += count;
      return nextId - count;
    },
    async request({ body, headers, firstId, count, signal }) {
      connection ??= connect(headers).catch((error: unknown) => {
        if (!current) connection = undefined;
        throw error;
      });
      const socket = await abortable(connection, signal);
      if ("status" in socket) return socket;
      if (socket !== current) throw new Error("the socket closed");

      let request: Pending | undefined;
      const reply = new Promise<Reply>((resolve, reject) => {
        request = { firstId, count, resolve, reject };
        pending.add(request);
      });
      socket.send(body);
      try {
        return await abortable(reply, signal);
      } catch (error) {
        // A connection that died unnoticed answers nothing, so with no other user it is replaced.
        const timedOut = signal.reason?.name === "TimeoutError";
        if (timedOut && pending.size === 1) drop(socket, new Error("the socket stopped answering"));
        throw error;
      } finally {
        if (request) pending.delete(request);
      }
    },
    listen(subscriptionId, listener) {
      if (!current) queueMicrotask(listener.onClose);
      else listeners.set(subscriptionId, listener);
      for (const event of earlyEvents) {
        if (String(event.subscription) === subscriptionId) listener.onEvent(event.result);
      }
      return () => {
        if (listeners.get(subscriptionId) === listener) listeners.delete(subscriptionId);
      };
    },
    close() {
      closed = true;
      if (current) drop(current, new Error("the endpoint is closed"));
    },
  };
}
