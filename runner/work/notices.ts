import type { ConnectOptions, Sql } from "../database/connect.ts";

export type Listener = Readonly<{
  /** Starts listening if it is not, and now and then shows that the connection still answers. */
  keepUp(onNotice: (reason: string) => void): void;
}>;

/** A connection that only listens would never be found silent. */
const pingMs = 10_000;

/** Hears what SQL tells runners. The driver's own `listen` has a connection that cannot be pinged. */
export function createListener(open: (options: ConnectOptions) => Sql): Listener {
  let hear: (reason: string) => void = () => {};
  let listens = false;
  let pingedAt = 0;

  function stopsListening(): void {
    listens = false;
  }
  const sql = open({
    max: 1,
    onclose: stopsListening,
    onnotify: (_channel, reason) => hear(reason),
  });

  return {
    keepUp(onNotice) {
      hear = onNotice;
      if (listens && performance.now() - pingedAt < pingMs) return;
      const statement = listens ? "select" : "listen evm_private";
      listens = true;
      pingedAt = performance.now();
      sql.unsafe(statement).catch(stopsListening);
    },
  };
}
