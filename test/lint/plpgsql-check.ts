// Runs plpgsql_check on every PL/pgSQL routine of ours, and exits 1 if it finds anything.
import process from "node:process";
import { connect } from "../../runner/database/connect.ts";
import { startTestServer, withDatabase } from "../support/server.ts";

const server = await startTestServer({ version: "15" });
const sql = connect(withDatabase(server.superuserUrl, "evm"), { max: 1 });
try {
  await sql`create extension plpgsql_check`;
  // Routines read this session's temporary tables.
  await sql`select evm_private.open_staging()`;

  // This one serves only the tables of users' handlers.
  await sql`create table handled (id integer primary key)`;
  await sql`select evm_private.record_tables('{public.handled}')`;

  // A trigger function is checked once for each table that it serves.
  const routines = await sql`
    select routine.oid::regprocedure::text as name,
           routine.prorettype = 'trigger'::regtype as is_trigger,
           coalesce(trigger.tgrelid, 0)::bigint as relation,
           max(trigger.tgoldtable::text) as old_table,
           max(trigger.tgnewtable::text) as new_table
    from pg_proc as routine
    join pg_language as language on language.oid = routine.prolang
    left join pg_trigger as trigger on trigger.tgfoid = routine.oid
    where language.lanname = 'plpgsql'
      and routine.pronamespace::regnamespace::text in ('evm', 'evm_private')
    group by routine.oid, trigger.tgrelid
    order by name`;

  const findings = new Set<string>();
  for (const [name, uses] of Map.groupBy(routines, (routine) => routine.name)) {
    if (uses[0].is_trigger && uses[0].relation === "0") {
      findings.add(`${name}: no trigger uses it, so it cannot be checked`);
      continue;
    }
    const byTable = await Promise.all(uses.map(check));
    for (const finding of byTable.flat()) {
      // A function that serves several tables may read a field that only some of them have.
      const fitsSomeTable = byTable.some((found) => !found.includes(finding));
      if (!(finding.includes("has no field") && fitsSomeTable)) findings.add(finding);
    }
  }

  // Installing leaves the bodies of plain SQL functions unchecked.
  const plain = await sql`
    select oid::regprocedure::text as name, pg_get_functiondef(oid) as definition
    from pg_proc
    where prolang = (select oid from pg_language where lanname = 'sql')
      and pronamespace::regnamespace::text in ('evm', 'evm_private')`;
  for (const { name, definition } of plain) {
    await sql.unsafe(definition).catch((error) => findings.add(`${name}: ${error.message}`));
  }

  console.log([...findings, `${routines.length} checked, ${findings.size} findings`].join("\n"));
  if (findings.size > 0 || routines.length === 0) process.exitCode = 1;
} finally {
  await sql.end();
  await server.destroy();
}

async function check({ name, relation, old_table, new_table }) {
  const rows = await sql`
    select lineno, level, message, detail
    from public.plpgsql_check_function_tb(
      ${name}::text::regprocedure, ${relation}::bigint::oid::regclass,
      fatal_errors => false, extra_warnings => false,
      oldtable => ${old_table}::name, newtable => ${new_table}::name
    )
    -- The checker takes a quoted constant, such as '{}', for text.
    where not (level = 'warning' and coalesce(detail, '') like 'cast "text" value to %')
      -- Planning evaluates an immutable function that exists to raise one of our own errors.
      and coalesce(context, '') not like 'PL/pgSQL function evm% at RAISE%'`;
  return rows.map(({ lineno, level, message, detail }) =>
    [`${name}:${lineno ?? 1}`, level, message, detail].filter(Boolean).join(": "),
  );
}
