import { once } from "node:events";
import net from "node:net";

/** Given all that a client has sent, this chunk included, whether its connection goes silent. */
type Rule = (sent: string, chunk: string) => boolean;

/** A TCP proxy before a database, whose connections can go silent: neither end is ever closed. */
export async function startDatabaseProxy(databaseUrl: string) {
  const target = new URL(databaseUrl);
  const sockets = new Set<net.Socket>();
  const silencers = new Set<() => void>();
  let rule: Rule | undefined;
  let silenced = 0;

  const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const database = net.connect({ host: target.hostname, port: Number(target.port) }).setNoDelay();
    let sent = "";
    let isSilent = false;
    const silence = () => {
      isSilent = true;
      silenced++;
      silencers.delete(silence);
    };
    silencers.add(silence);

    client.on("data", (bytes) => {
      const chunk = bytes.toString("latin1");
      sent = (sent + chunk).slice(-20_000);
      if (!isSilent && rule?.(sent, chunk)) silence();
    });
    for (const [from, to] of [
      [client, database],
      [database, client],
    ]) {
      sockets.add(from);
      from.on("data", (bytes) => isSilent || to.write(bytes));
      from.on("error", () => {});
      from.on("end", () => isSilent || to.end());
      from.on("close", () => {
        silencers.delete(silence);
        if (!isSilent) to.end();
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as net.AddressInfo;

  return {
    url: Object.assign(new URL(databaseUrl), { port: String(port) }).href,
    /** How many connections have gone silent. */
    silenced: () => silenced,
    /** From now on, in place of any earlier rule. */
    silenceWhen(newRule: Rule) {
      rule = newRule;
    },
    /** Those that are open now. Later ones work. */
    silenceAll() {
      for (const silence of [...silencers]) silence();
    },
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
