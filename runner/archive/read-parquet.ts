import {
  asyncBufferFromFile,
  type ParquetParsers,
  parquetMetadataAsync,
  parquetRead,
  type SchemaElement,
} from "hyparquet";
import { CopyWriter } from "../stage/copy-writer.ts";
import { type Column, fieldWriter, parquetSchema } from "./columns.ts";

/** Text and times go to Postgres as they are, without a trip through strings and dates. */
const parsers: Partial<ParquetParsers> = {
  stringFromBytes: (bytes) => bytes,
  timestampFromMicroseconds: (micros) => micros,
};

/** Throws unless a file has this many rows, and exactly these columns. */
export async function checkParquet(location: string, rows: number, columns: readonly Column[]) {
  const metadata = await parquetMetadataAsync(await asyncBufferFromFile(location));
  if (Number(metadata.num_rows) !== rows) {
    throw new Error(`it has ${metadata.num_rows} rows instead of ${rows}`);
  }

  const found = metadata.schema.slice(1).map(describe);
  const expected = parquetSchema(columns).slice(1).map(describe);
  for (let index = 0; index < Math.max(found.length, expected.length); index++) {
    if (found[index] === expected[index]) continue;
    const [has, wants] = [found[index] ?? "no column", expected[index] ?? "none"];
    throw new Error(`it has ${has} where its table has ${wants}`);
  }
}

/** Yields each row group of a checked file, ready to be copied to a table with these columns. */
export async function* readParquet(location: string, columns: readonly Column[]) {
  const file = await asyncBufferFromFile(location);
  const metadata = await parquetMetadataAsync(file);
  const writers = columns.map(fieldWriter);
  let rowStart = 0;

  for (const group of metadata.row_groups) {
    const rowEnd = rowStart + Number(group.num_rows);
    let rows: unknown[][] = [];
    const onComplete = (read: unknown[][]) => {
      rows = read;
    };
    await parquetRead({ file, metadata, rowStart, rowEnd, parsers, utf8: false, onComplete });

    const out = new CopyWriter(columns.map(({ name }) => name));
    for (const row of rows) {
      out.row();
      writers.forEach((write, index) => {
        const value = row[index] ?? null;
        if (value === null) out.null();
        else write(out, value as never);
      });
    }
    yield out;
    rowStart = rowEnd;
  }
}

function describe({ name, type, converted_type }: SchemaElement): string {
  return `column ${name} (${converted_type ?? type ?? "group"})`;
}
