import { fork } from "node:child_process";
import { join } from "node:path";
import type { Order } from "./server.ts";
import type { NodeOptions } from "./state.ts";
import type { Usage } from "./tally.ts";

export type MockNode = {
  options: NodeOptions;
  pid: number;
  httpUrl: string;
  wsUrl: string;
  /** Puts the head back and forgets the calls so far. The chain and its caches stay. */
  reset: (changes?: Omit<Partial<NodeOptions>, "chain">) => Promise<unknown>;
  /** Adds a block, announces it over WebSocket, and gives its number. */
  mine: () => Promise<number>;
  usage: () => Promise<Usage>;
};

/** Lends a mock node, in a process of its own, for the length of an action. */
export async function withNode<Result>(
  options: NodeOptions,
  action: (node: MockNode) => Promise<Result>,
): Promise<Result> {
  const child = fork(join(import.meta.dirname, "server.ts"));
  const waiting: { resolve: (value: never) => void; reject: (error: Error) => void }[] = [];
  child.on("message", (value) => waiting.shift()?.resolve(value as never));
  child.on("exit", () => {
    for (const { reject } of waiting) reject(new Error("The mock node has stopped."));
  });
  const send = <Reply>(order: Order): Promise<Reply> =>
    new Promise((resolve, reject) => {
      waiting.push({ resolve, reject });
      child.send(order, (error) => error && reject(error));
    });

  try {
    const port = await send<number>({ type: "reset", options });
    return await action({
      options,
      pid: child.pid as number,
      httpUrl: `http://127.0.0.1:${port}`,
      wsUrl: `ws://127.0.0.1:${port}`,
      reset: (changes) => send({ type: "reset", options: { ...options, ...changes } }),
      mine: () => send({ type: "mine" }),
      usage: () => send({ type: "usage" }),
    });
  } finally {
    if (child.connected) child.disconnect();
  }
}
