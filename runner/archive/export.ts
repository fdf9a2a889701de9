import fs from "node:fs";
import path from "node:path";
import { jsonb, type Sql, type TransactionSql } from "../database/connect.ts";
import { withFolderLock } from "../folder-lock.ts";
import type { Log } from "../log.ts";
import type { Column } from "./columns.ts";
import { archiveFilesIn, checksumFile, draft, findDamage, publish } from "./folder.ts";
import {
  type ArchiveFile,
  filesOf,
  type Manifest,
  manifestName,
  parseManifest,
  printManifest,
  readManifestText,
} from "./manifest.ts";
import { writeParquet } from "./write-parquet.ts";

export type Selection = Readonly<{
  chains?: string[];
  subscriptions?: string[];
  tables?: string[];
  from_block?: number;
  to_block?: number;
}>;

export type ExportOptions = Readonly<{
  folder: string;
  selection: Selection;
  fileRows: number;
  replace: boolean;
  log: Log;
  signal: AbortSignal;
  /** The manifest that this process wrote last. While it stands, only changes need reading. */
  lastText?: string;
}>;

export type Exported = Readonly<{
  text: string;
  files: ArchiveFile[];
  written: ArchiveFile[];
  warnings: string[];
}>;

type Plan = Readonly<{ manifest: Manifest; warnings: string[]; notes: string[] }>;

/** Brings the archive in a folder up to date with one snapshot of the database. */
export function exportArchive(sql: Sql, options: ExportOptions): Promise<Exported> {
  const { folder } = options;
  fs.mkdirSync(folder, { recursive: true });

  return withFolderLock(folder, async () => {
    const replaces = readManifestText(folder);
    const previous = replaces === undefined ? undefined : parseManifest(folder, replaces);
    const follows = replaces !== undefined && replaces === options.lastText;

    const { manifest, warnings, notes, drafts } = await sql.begin(
      "isolation level repeatable read, read only",
      async (tx) => {
        const plan = await planExport(tx, options, previous, follows);
        if (!previous && !options.replace) refuseOrphans(folder, plan.manifest);
        return { ...plan, drafts: await draftFiles(tx, options, plan.manifest, previous, follows) };
      },
    );
    const text = printManifest(manifest);
    await publish(folder, { manifest, text, replaces, drafts });
    for (const note of notes) options.log("info", note);
    return { text, files: filesOf(manifest), written: drafts, warnings };
  });
}

async function planExport(
  tx: TransactionSql,
  { selection, fileRows, replace }: ExportOptions,
  previous: Manifest | undefined,
  follows: boolean,
): Promise<Plan> {
  // With less memory, the planner would look for a segment's matches once for each included row.
  await tx`set local work_mem = '256MB'; set local jit = off`.simple();
  const options = { file_rows: fileRows, replace, follows };
  const [{ plan }] = await tx<[{ plan: Plan }]>`
    select evm_private.plan_export(
      ${jsonb(tx, selection)}, ${jsonb(tx, previous)}, ${jsonb(tx, options)}
    ) as plan
  `;
  return plan;
}

/** Without their manifest, nobody knows whether files hold the only copy of pruned blocks. */
function refuseOrphans(folder: string, planned: Manifest): void {
  const kept = new Set(filesOf(planned).map((file) => file.path));
  const orphan = archiveFilesIn(folder).find((name) => !kept.has(name));
  if (!orphan) return;
  throw new Error(
    `${folder} has no ${manifestName}, and this export would delete ${orphan}. Put the manifest back, export to a new folder, or pass --replace.`,
  );
}

/** Gives every file of the manifest its checksum, and returns those that had to be written. */
async function draftFiles(
  tx: TransactionSql,
  { folder, log, signal }: ExportOptions,
  manifest: Manifest,
  previous: Manifest | undefined,
  quick: boolean,
): Promise<ArchiveFile[]> {
  const known = new Map((previous ? filesOf(previous) : []).map((file) => [file.path, file]));
  const drafts: ArchiveFile[] = [];

  for (const chain of manifest.chains) {
    for (const holder of [chain, ...chain.segments]) {
      for (const file of holder.files) {
        signal.throwIfAborted();
        const old = known.get(file.path);
        const damage = old && (await findDamage(folder, old, { quick }));
        if (old && !damage) {
          Object.assign(file, { bytes: old.bytes, sha256: old.sha256 });
          continue;
        }
        if ("sealed" in holder) {
          throw new Error(
            `${path.join(folder, file.path)} ${damage}, and its blocks have been pruned. Restore it from a copy, or export to a new folder.`,
          );
        }
        if (damage) log("warn", `${file.path} ${damage}, and is written again`);

        const location = await draft(folder, file.path, (descriptor) =>
          writeFile(tx, descriptor, chain.chain_id, manifest.selection, file),
        );
        Object.assign(file, await checksumFile(location));
        drafts.push(file);
        log("info", "exported", { file: file.path, rows: file.rows });
      }
    }
  }
  return drafts;
}

async function writeFile(
  tx: TransactionSql,
  descriptor: number,
  chainId: string,
  selection: unknown,
  file: ArchiveFile,
): Promise<void> {
  const [{ columns, query }] = await tx<[{ columns: Column[]; query: string }]>`
    select * from evm_private.export_query(${chainId}, ${jsonb(tx, selection)}, ${jsonb(tx, file)})
  `;
  const copy = await tx.unsafe(`copy (${query}) to stdout (format binary)`).readable();
  const rows = await writeParquet(descriptor, columns, copy);
  if (rows !== file.rows) throw new Error(`${file.path} got ${rows} of its ${file.rows} rows`);
}
