import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import type { Embedded } from "../database/embedded.ts";
import { parseDatabaseUrl } from "../database/url.ts";
import type { Log } from "../log.ts";
import type { Context } from "./command.ts";

const embeddedFolder = ".pg-evm";

/** Finds a command's database when asked, and lets go of an embedded one on `close`. */
export function databaseFinder(log: Log) {
  let opening: Promise<Embedded> | undefined;

  const find: Context["database"] = async ({ create = false, announce = false } = {}) => {
    const url = urlFromEnvironment("DATABASE_URL");
    const directUrl = urlFromEnvironment("DATABASE_DIRECT_URL");
    if (url) return { url, directUrl };
    if (directUrl) throw new Error("DATABASE_DIRECT_URL is set, but DATABASE_URL is not.");

    if (!create && !fs.existsSync(embeddedFolder)) {
      throw new Error(
        `there is no database: DATABASE_URL is not set, and this folder has no ${embeddedFolder}. "pg-evm run" makes one.`,
      );
    }
    const { openEmbedded } = await import("../database/embedded.ts");
    opening ??= openEmbedded(embeddedFolder);
    const embedded = await opening.catch(explainRefusal);
    if (embedded.created) {
      log("info", `DATABASE_URL is not set: created an embedded Postgres in ./${embeddedFolder}`);
    }
    if (announce) {
      const file = path.relative(".", embedded.urlFile);
      log("info", `while this runs, connect to the embedded Postgres with: psql "$(cat ${file})"`);
    }
    return { url: embedded.url };
  };

  async function close(): Promise<void> {
    const embedded = await opening?.catch(() => undefined);
    await embedded?.close();
  }
  return { find, close };
}

function urlFromEnvironment(name: string): string | undefined {
  // `docker run --env-file` leaves quotes in place.
  const url = process.env[name]?.trim().replace(/^(["'])(.*)\1$/, "$2");
  if (!url) return undefined;
  parseDatabaseUrl(url, name);
  return url;
}

function explainRefusal(error: NodeJS.ErrnoException): never {
  if (!["EACCES", "EPERM", "EROFS"].includes(error.code ?? "")) throw error;
  throw new Error(
    `cannot use ./${embeddedFolder} (${error.message}). Run as the user who made it, in a folder that you may write to, or set DATABASE_URL.`,
  );
}
