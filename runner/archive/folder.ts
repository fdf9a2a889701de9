import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import {
  type ArchiveFile,
  filePattern,
  filesOf,
  type Manifest,
  manifestName,
  readManifestText,
} from "./manifest.ts";

/** Files wait here, out of the reach of readers' globs, until their manifest is ready. */
const draftFolder = ".drafts";

export async function checksumFile(file: string): Promise<{ bytes: number; sha256: string }> {
  const hash = createHash("sha256");
  let bytes = 0;
  for await (const chunk of fs.createReadStream(file, { highWaterMark: 1 << 20 })) {
    hash.update(chunk);
    bytes += chunk.length;
  }
  return { bytes, sha256: hash.digest("hex") };
}

/** What is wrong with a file of the archive, if anything. `quick` leaves its content unread. */
export async function findDamage(
  folder: string,
  file: ArchiveFile,
  { quick = false } = {},
): Promise<string | undefined> {
  const location = path.join(folder, file.path);
  const stats = fs.statSync(location, { throwIfNoEntry: false });
  if (!stats?.isFile()) return "is missing";
  if (!fs.realpathSync(location).startsWith(path.join(fs.realpathSync(folder), path.sep))) {
    return "is a link to a file outside the archive";
  }
  if (stats.size !== file.bytes) return `has ${stats.size} bytes instead of ${file.bytes}`;
  if (quick || (await checksumFile(location)).sha256 === file.sha256) return undefined;
  return "does not match its checksum";
}

/**
 * Makes a file whole or not at all, and returns where it waits. A name stands for its content, so
 * what an interrupted export has finished is not written again.
 */
export async function draft(
  folder: string,
  name: string,
  write: (descriptor: number) => void | Promise<void>,
): Promise<string> {
  const finished = draftPath(folder, name);
  if (fs.existsSync(finished)) return finished;

  fs.mkdirSync(path.dirname(finished), { recursive: true });
  const partial = `${finished}.${crypto.randomUUID()}`;
  const descriptor = fs.openSync(partial, "wx");
  try {
    await write(descriptor);
    fs.fsyncSync(descriptor);
  } catch (error) {
    fs.rmSync(partial);
    throw error;
  } finally {
    fs.closeSync(descriptor);
  }
  fs.renameSync(partial, finished);
  return finished;
}

/** Moves drafts into place, then replaces the manifest, then deletes what it no longer names. */
export async function publish(
  folder: string,
  change: Readonly<{ manifest: Manifest; text: string; replaces?: string; drafts: ArchiveFile[] }>,
): Promise<void> {
  if (readManifestText(folder) !== change.replaces) {
    throw new Error(`another export has changed ${folder} meanwhile. Run this one again.`);
  }
  if (change.text !== change.replaces) {
    fs.rmSync(draftPath(folder, manifestName), { force: true });
    await draft(folder, manifestName, (descriptor) => fs.writeFileSync(descriptor, change.text));
  }

  const touched = new Set<string>();
  for (const file of change.drafts) {
    fs.mkdirSync(path.join(folder, path.dirname(file.path)), { recursive: true });
    fs.renameSync(draftPath(folder, file.path), path.join(folder, file.path));
    for (let part = file.path; part !== "."; touched.add(part)) part = path.dirname(part);
  }
  for (const part of touched) syncFolder(path.join(folder, part));
  if (change.text !== change.replaces) {
    fs.renameSync(draftPath(folder, manifestName), path.join(folder, manifestName));
    syncFolder(folder);
  }

  const kept = new Set(filesOf(change.manifest).map((file) => file.path));
  for (const name of archiveFilesIn(folder)) {
    if (!kept.has(name)) fs.rmSync(path.join(folder, name));
  }
  fs.rmSync(path.join(folder, draftFolder), { recursive: true, force: true });
}

export function archiveFilesIn(folder: string): string[] {
  return fs
    .readdirSync(folder)
    .filter((chain) => /^chain-\d+$/.test(chain))
    .flatMap((chain) =>
      fs
        .readdirSync(path.join(folder, chain), { recursive: true, encoding: "utf8" })
        .map((name) => `${chain}/${name.replaceAll(path.sep, "/")}`),
    )
    .filter((name) => filePattern.test(name));
}

function draftPath(folder: string, name: string): string {
  return path.join(folder, draftFolder, `${name.replaceAll("/", "-")}.draft`);
}

/** Makes renames outlast a power cut. Windows cannot open a folder. */
function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const descriptor = fs.openSync(folder, "r");
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
