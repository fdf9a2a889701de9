import { Buffer } from "node:buffer";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import tls from "node:tls";
import { homeFile, type Server, type UrlParameters } from "./url.ts";

const tlsRequest = Buffer.from([0, 0, 0, 8, 4, 210, 22, 47]);

/** For each server whose pg_hba.conf has refused us: whether that was with TLS. */
const refusedWithTls = new Map<string, boolean>();

export function describeServer({ host, port }: Server): string {
  if (/^[/@]/.test(host)) return `${host}/.s.PGSQL.${port}`;
  return `${net.isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/**
 * Opens a connection, with TLS as libpq would. The driver's own `prefer` cannot send a certificate
 * or fall back, and it lacks most of the other parameters.
 */
export async function openSocket(
  server: Server,
  parameters: UrlParameters,
  timeoutMs: number,
): Promise<net.Socket> {
  const signal = timeoutMs > 0 ? AbortSignal.timeout(timeoutMs) : undefined;
  const place = describeServer(server);
  const { sslmode, requirepeer } = parameters;
  if (/^[/@]/.test(server.host)) {
    if (requirepeer) throw new Error("requirepeer cannot be checked here. Leave it out");
    return ready(net.connect(place.replace(/^@/, "\0")), "connect", signal);
  }

  const host = server.address ?? server.host;
  const dial = async () =>
    (await ready(net.connect(server.port, host), "connect", signal)).setNoDelay();
  const secure = async (): Promise<net.Socket> => {
    const socket = await dial();
    if (parameters.sslnegotiation !== "direct" && !(await offersTls(socket, signal))) return socket;
    try {
      const options = { ...tlsOptions(server, parameters), socket };
      return await ready(tls.connect(options), "secureConnect", signal);
    } catch (error) {
      socket.destroy();
      if (!mayChoose) throw error;
      return dial();
    }
  };

  const mayChoose = sslmode === "prefer" || sslmode === "allow";
  const wantsTls = mayChoose
    ? !(refusedWithTls.get(place) ?? sslmode === "allow")
    : sslmode !== "disable";
  const socket = await (wantsTls ? secure() : dial());
  const hasTls = socket instanceof tls.TLSSocket;
  if (mayChoose) {
    socket.once("data", (answer: Buffer) => {
      if (answer.includes("\0C28000\0")) refusedWithTls.set(place, hasTls);
    });
  } else if (wantsTls && !hasTls) {
    socket.destroy();
    throw new Error(`the server does not offer TLS, and sslmode is ${sslmode}`);
  }
  return socket;
}

async function offersTls(socket: net.Socket, signal?: AbortSignal): Promise<boolean> {
  const closed = () => socket.emit("error", failure("CONNECTION_CLOSED"));
  socket.once("end", closed).write(tlsRequest);
  const [answer] = await settle(socket, "data", signal);
  socket.off("end", closed);
  return String(answer) === "S";
}

async function ready(socket: net.Socket, event: string, signal?: AbortSignal) {
  await settle(socket, event, signal);
  return socket;
}

async function settle(socket: net.Socket, event: string, signal?: AbortSignal): Promise<unknown[]> {
  try {
    return await once(socket, event, { signal });
  } catch (error) {
    socket.on("error", () => {}).destroy();
    throw signal?.aborted ? failure("CONNECT_TIMEOUT") : error;
  }
}

function failure(code: string): Error {
  return Object.assign(new Error(code), { code });
}

function tlsOptions({ host }: Server, parameters: UrlParameters): tls.ConnectionOptions {
  const { sslmode = "", sslrootcert, sslcrldir, sslcertmode } = parameters;
  const read = (given: string | undefined, usual: string) => {
    const file = given ?? homeFile(`.postgresql/${usual}`, usual);
    return file && fs.existsSync(file) ? fs.readFileSync(file) : undefined;
  };

  const ca = sslrootcert === "system" ? undefined : read(sslrootcert, "root.crt");
  const verifies = sslmode.startsWith("verify") || sslrootcert === "system";
  if (verifies && !ca && sslrootcert && sslrootcert !== "system") {
    throw new Error(`the sslrootcert ${sslrootcert} does not exist`);
  }
  const cert = sslcertmode === "disable" ? undefined : read(parameters.sslcert, "postgresql.crt");
  if (sslcertmode === "require" && !cert) throw new Error("sslcertmode requires an sslcert");
  const listed = sslcrldir && fs.existsSync(sslcrldir) ? fs.readdirSync(sslcrldir) : [];
  const crl = [
    read(parameters.sslcrl, "root.crl") ?? [],
    listed
      .filter((file) => /\.r\d+$/.test(file))
      .map((file) => fs.readFileSync(path.join(sslcrldir ?? "", file))),
  ].flat();

  return {
    host,
    servername: net.isIP(host) || parameters.sslsni === "0" ? undefined : host,
    ALPNProtocols: ["postgresql"],
    minVersion: parameters.ssl_min_protocol_version as tls.SecureVersion | undefined,
    maxVersion: parameters.ssl_max_protocol_version as tls.SecureVersion | undefined,
    // An optional check would only turn a wrong certificate into no TLS at all.
    rejectUnauthorized: verifies || (sslmode === "require" && ca !== undefined),
    // Anyone can get a certificate from the public authorities, so with them the name must fit.
    ...(ca && sslmode !== "verify-full" && { checkServerIdentity: () => undefined }),
    ...(ca && { ca }),
    ...(crl.length > 0 && { crl }),
    ...(cert && {
      cert,
      key: read(parameters.sslkey, "postgresql.key"),
      passphrase: parameters.sslpassword,
    }),
  };
}
