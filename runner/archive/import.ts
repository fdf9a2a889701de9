import path from "node:path";
import { Readable } from "node:stream";
import { jsonb, type Sql, type TransactionSql } from "../database/connect.ts";
import { describeError } from "../database/errors.ts";
import { copyInto } from "../stage/copy.ts";
import type { CopyWriter } from "../stage/copy-writer.ts";
import { checkParquet, type ImportOptions, refusal, type Target } from "./check.ts";
import type { Column } from "./columns.ts";
import {
  type ArchivedChain,
  type ArchiveFile,
  filesOf,
  type Manifest,
  type Segment,
} from "./manifest.ts";
import { readParquet } from "./read-parquet.ts";

/** By path: a file's columns, and where it is staged. Decoded tables are made anew instead. */
type Layouts = Map<string, Readonly<{ columns: Column[]; staging: string | null }>>;
type Importer = ImportOptions & Readonly<{ tx: TransactionSql; layouts: Layouts }>;
type RowGroup = Readonly<{ rows: CopyWriter; staging: string }>;

/** How many row groups are read while Postgres lands the segment before them. */
const groupsAhead = 16;

/** Restores a verified archive in one transaction, and returns the number of rows written. */
export function importArchive(sql: Sql, manifest: Manifest, options: ImportOptions) {
  // Each statement must see what committed while the chains' locks were awaited.
  return sql.begin("isolation level read committed", async (tx): Promise<number> => {
    await tx`select evm_private.restore_configuration(${jsonb(tx, manifest)})`;
    const importer = { ...options, tx, layouts: await checkFiles(tx, options.folder, manifest) };

    let rows = 0;
    for (const chain of manifest.chains) rows += await importChain(importer, chain);
    return rows;
  });
}

/** Also adds the names of its columns to each file's entry, for SQL. */
async function checkFiles(tx: TransactionSql, folder: string, manifest: Manifest) {
  const files = filesOf(manifest);
  const layouts: Layouts = new Map();
  for (const table of new Set(files.map((file) => file.table))) {
    const [target] = await tx<[Target]>`select * from evm_private.import_target(${table})`;
    for (const file of files.filter((file) => file.table === table)) {
      const columns = await checkParquet(folder, file, target);
      file.columns = columns.map(({ name }) => name);
      layouts.set(file.path, { columns, staging: target.staging });
    }
  }
  return layouts;
}

async function importChain(importer: Importer, { segments, ...chain }: ArchivedChain) {
  const { tx, log } = importer;
  for await (const group of readFiles(importer, chain.files)) await stage(importer, group);
  const [{ due }] = await tx<[{ due: unknown }]>`
    select evm_private.import_chain_files(${jsonb(tx, chain)}) as due
  `;
  const pending = await tx<{ segment: Segment }[]>`
    select segment from jsonb_array_elements(${jsonb(tx, segments)}) as segment
    where cardinality(evm_private.segment_demands(${jsonb(tx, due)}, segment)) > 0
  `;

  async function* readSegments() {
    for (const { segment } of pending) {
      yield* readFiles(importer, segment.files);
      yield segment;
    }
  }
  const steps: AsyncIterable<RowGroup | Segment> = Readable.from(readSegments(), {
    highWaterMark: groupsAhead,
  });

  let written = 0;
  let landed = 0;
  for await (const step of steps) {
    if ("staging" in step) {
      await stage(importer, step);
      continue;
    }
    const [{ rows }] = await tx<[{ rows: number }]>`
      select evm_private.import_segment(
        ${chain.chain_id}, ${jsonb(tx, step)}, ${jsonb(tx, due)}, ${jsonb(tx, chain.trace_dialects)}
      )::float8 as rows
    `;
    written += rows;
    log("info", "imported", {
      chain: chain.chain_id,
      range: `${step.from_block}-${step.to_block}`,
      rows,
      segment: `${++landed}/${pending.length}`,
    });
  }
  await tx`select evm_private.finish_import(${jsonb(tx, chain)})`;
  return written;
}

async function* readFiles({ folder, layouts }: Importer, files: ArchiveFile[]) {
  for (const file of files) {
    const { columns = [], staging } = layouts.get(file.path) ?? {};
    if (!staging) continue;
    try {
      for await (const rows of readParquet(path.join(folder, file.path), columns)) {
        yield { rows, staging };
      }
    } catch (error) {
      throw refusal(folder, file, `cannot be read: ${describeError(error)}`);
    }
  }
}

async function stage({ tx, signal }: Importer, { rows, staging }: RowGroup): Promise<void> {
  signal.throwIfAborted();
  await copyInto(tx, staging, rows);
  rows.free();
}
