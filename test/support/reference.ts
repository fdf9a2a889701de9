// Writes docs/reference.md from the comments of an installed database: `npm run reference`.
import fs from "node:fs";
import path from "node:path";
import { connect, type Sql } from "../../runner/database/connect.ts";
import { projectRoot } from "./requirements.ts";
import { startTestServer } from "./server.ts";

type Column = { name: string; type: string; default: string | null; comment: string | null };
type Relation = { name: string; kind: string; comment: string | null; columns: Column[] };
type Routine = { name: string; arguments: string; result: string | null; comment: string | null };
export type Catalog = { relations: Relation[]; routines: Routine[] };

export const referenceFile = path.join(projectRoot, "docs", "reference.md");

const commonNames = ["chain_id", "block_number", "block_time", "tx_index", "tx_hash", "block_hash"];

export async function readCatalog(sql: Sql): Promise<Catalog> {
  const relations = await sql<Relation[]>`
    select relname as name, case relkind when 'v' then 'view' else 'table' end as kind,
           obj_description(relation.oid, 'pg_class') as comment,
           json_agg(json_build_object(
             'name', attname, 'type', format_type(atttypid, atttypmod),
             'default', pg_get_expr(adbin, adrelid), 'comment', col_description(attrelid, attnum)
           ) order by attnum) as columns
    from pg_class as relation
    join pg_attribute on attrelid = relation.oid and attnum > 0 and not attisdropped
    left join pg_attrdef on (adrelid, adnum) = (attrelid, attnum)
    where relnamespace = 'evm'::regnamespace and relkind in ('r', 'p', 'v') and not relispartition
    group by relation.oid
    order by relname`;
  const routines = await sql<Routine[]>`
    select proname as name, pg_get_function_arguments(oid) as arguments,
           pg_get_function_result(oid) as result, obj_description(oid, 'pg_proc') as comment
    from pg_proc
    where pronamespace = 'evm'::regnamespace
    order by proname, pg_get_function_arguments(oid) collate "C"`;
  return { relations, routines };
}

function short(sql: string) {
  return sql
    .replace(/timestamp with time zone/g, "timestamptz")
    .replace(/::[\w.]+(\[\])?/g, "")
    .replace(/^IN |(?<=, )IN /g, "")
    .replace(/ DEFAULT /g, " = ");
}

function table(header: string[], rows: (string | null)[][]) {
  const cell = (text: string | null) => (text ?? "").replaceAll("|", "\\|");
  const lines = [header, header.map(() => "---"), ...rows];
  return lines.map((cells) => `| ${cells.map(cell).join(" | ")} |`).join("\n");
}

function columnTable(columns: Column[]) {
  const rows = columns.map((column) => [
    `\`${column.name}\``,
    short(column.type) + (column.default ? ` = \`${short(column.default)}\`` : ""),
    column.comment,
  ]);
  return table(["column", "type", "meaning"], rows);
}

const isData = ({ columns }: Relation) => columns.some(({ name }) => name === "block_time");
const sameColumn = (a: Column, b: Column) => JSON.stringify(a) === JSON.stringify(b);

/** Each common column as most data tables have it. One that means more elsewhere is repeated. */
function commonColumns(data: Relation[]) {
  const all = data.flatMap(({ columns }) => columns);
  const uses = (column: Column) => all.filter((other) => sameColumn(column, other)).length;
  return commonNames.map(
    (name) => all.filter((column) => column.name === name).sort((a, b) => uses(b) - uses(a))[0],
  );
}

function section(relation: Relation, common: Column[] = []) {
  const isCommon = (column: Column) => common.some((other) => sameColumn(column, other));
  const shared = relation.columns.filter(isCommon).map(({ name }) => `\`${name}\``);
  return [
    `### evm.${relation.name}`,
    relation.comment + (shared.length > 0 ? ` Common columns: ${shared.join(", ")}.` : ""),
    columnTable(relation.columns.filter((column) => !isCommon(column))),
  ];
}

export function renderReference({ relations, routines }: Catalog) {
  const data = relations.filter(isData);
  const others = (kind: string) => relations.filter((each) => !isData(each) && each.kind === kind);
  const common = commonColumns(data);
  const links = (group: Relation[]) => group.map(({ name }) => `[${name}](#evm${name})`).join(", ");
  const functions = routines.map((routine) => [
    `\`${routine.result ? "" : "call "}evm.${routine.name}(${short(routine.arguments)})\``,
    short(routine.result ?? ""),
    routine.comment,
  ]);

  const parts = [
    "# SQL reference",
    "`npm run reference` writes this page from the comments that `\\d+` and `\\df+` show in psql.",
    [
      `- Configuration and other tables: ${links(others("table"))}`,
      `- Views: ${links(others("view"))}`,
      `- Chain data: ${links(data)}`,
      "- [Functions](#functions)",
    ].join("\n"),
    "## Configuration and other tables",
    ...others("table").flatMap((relation) => section(relation)),
    "## Views",
    ...others("view").flatMap((relation) => section(relation)),
    "## Chain data",
    "These columns are common to many of the tables below.",
    columnTable(common),
    ...data.flatMap((relation) => section(relation, common)),
    "## Functions",
    table(["function", "returns", "meaning"], functions),
  ];
  return `${parts.join("\n\n")}\n`;
}

if (import.meta.main) {
  const server = await startTestServer();
  const sql = connect(server.databaseUrl);
  try {
    fs.writeFileSync(referenceFile, renderReference(await readCatalog(sql)));
  } finally {
    await sql.end();
    await server.destroy();
  }
}
