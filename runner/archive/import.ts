import path from "node:path";
import type { Sql, TransactionSql } from "../database/connect.ts";
import { describeError } from "../database/errors.ts";
import type { Log } from "../log.ts";
import type { Column } from "./columns.ts";
import { findDamage } from "./folder.ts";
import {
  type ArchivedChain,
  type ArchiveFile,
  filesOf,
  type Manifest,
  manifestName,
  parseManifest,
  readManifestText,
  type Segment,
} from "./manifest.ts";
import { checkParquet, readParquet } from "./read-parquet.ts";
import { jsonb, liftTimeouts } from "./transaction.ts";

export type ImportOptions = Readonly<{ folder: string; log: Log; signal: AbortSignal }>;

type Target = Readonly<{ columns: Column[] | null; staging: string | null }>;
type Importer = ImportOptions & Readonly<{ tx: TransactionSql; targets: Map<string, Target> }>;

/** Reads a folder's manifest, and checks every file against it. It needs no database. */
export async function verifyArchive({ folder, log, signal }: ImportOptions): Promise<Manifest> {
  const text = readManifestText(folder);
  if (text === undefined) {
    throw new Error(`${folder} is not an archive: it has no ${manifestName}.`);
  }
  const manifest = parseManifest(folder, text);
  const files = filesOf(manifest);
  log("info", "verifying", { files: files.length });

  for (const file of files) {
    signal.throwIfAborted();
    const damage = await findDamage(folder, file);
    if (damage) throw refusal(folder, file, damage);
  }
  return manifest;
}

/** Restores a verified archive in one transaction, and returns the number of rows written. */
export function importArchive(sql: Sql, manifest: Manifest, options: ImportOptions) {
  // Each statement must see what committed while the chains' locks were awaited.
  return sql.begin("isolation level read committed", async (tx): Promise<number> => {
    await liftTimeouts(tx);
    await tx`select evm_private.restore_configuration(${jsonb(tx, manifest)})`;
    const importer = { ...options, tx, targets: await findTargets(tx, manifest) };
    for (const file of filesOf(manifest)) await checkSchema(importer, file);

    let rows = 0;
    for (const chain of manifest.chains) rows += await importChain(importer, chain);
    return rows;
  });
}

async function findTargets(tx: TransactionSql, manifest: Manifest): Promise<Map<string, Target>> {
  const tables = [...new Set(filesOf(manifest).map((file) => file.table))];
  const targets = await tx<(Target & { name: string })[]>`
    select name, described.columns, evm_private.staging_for(name) as staging
    from jsonb_array_elements_text(${jsonb(tx, tables)}) as name
    cross join evm_private.archive_columns(name) as described
  `;
  return new Map(targets.map((target) => [target.name, target]));
}

async function checkSchema({ folder, targets }: Importer, file: ArchiveFile): Promise<void> {
  const columns = targets.get(file.table)?.columns;
  if (!columns) throw refusal(folder, file, `is of table ${file.table}, which is unknown here`);
  await checkParquet(path.join(folder, file.path), file.rows, columns).catch((error) => {
    throw refusal(folder, file, `is not the file that it should be: ${describeError(error)}`);
  });
}

async function importChain(importer: Importer, { segments, ...rest }: ArchivedChain) {
  const { tx, log } = importer;
  const chain = jsonb(tx, rest);
  await stageFiles(importer, rest.files);
  const [{ due }] = await tx<[{ due: unknown }]>`
    select evm_private.import_chain_files(${chain}) as due
  `;
  const pending = await tx<{ segment: Segment }[]>`
    select segment from jsonb_array_elements(${jsonb(tx, segments)}) as segment
    where cardinality(evm_private.segment_demands(${jsonb(tx, due)}, segment)) > 0
  `;

  let written = 0;
  for (const [index, { segment }] of pending.entries()) {
    await stageFiles(importer, segment.files);
    const [{ rows }] = await tx<[{ rows: number }]>`
      select evm_private.import_segment(
        ${rest.chain_id}, ${jsonb(tx, segment)}, ${jsonb(tx, due)}, ${jsonb(tx, rest.trace_dialects)}
      )::float8 as rows
    `;
    written += rows;
    log("info", "imported", {
      chain: rest.chain_id,
      range: `${segment.from_block}-${segment.to_block}`,
      rows,
      segment: `${index + 1}/${pending.length}`,
    });
  }
  await tx`select evm_private.finish_import(${jsonb(tx, rest)})`;
  return written;
}

async function stageFiles({ tx, folder, targets, signal }: Importer, files: ArchiveFile[]) {
  for (const file of files) {
    const { columns, staging } = targets.get(file.table) ?? {};
    if (!columns || !staging) continue;
    const groups = readParquet(path.join(folder, file.path), columns);
    for (;;) {
      signal.throwIfAborted();
      const group = await groups.next().catch((error) => {
        throw refusal(folder, file, `cannot be read: ${describeError(error)}`);
      });
      if (group.done) break;
      await group.value.copyInto(tx, staging);
    }
  }
}

function refusal(folder: string, file: ArchiveFile, problem: string): Error {
  return new Error(
    `${path.join(folder, file.path)} ${problem}. Nothing was imported. Copy the archive again, or export to it again.`,
  );
}
