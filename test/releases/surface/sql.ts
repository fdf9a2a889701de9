import { execute } from "../../support/server.ts";

const relations = `
  with relation as (
    select oid, case relkind when 'v' then 'view ' else 'table ' end || oid::regclass as name
    from pg_class
    where relnamespace::regnamespace::text in ('evm', 'evm_decoded')
      and relkind in ('r', 'p', 'v') and not relispartition
  )
  select name as fact from relation
  union all
  select format('%s has column %I %s', name, attname, format_type(atttypid, atttypmod))
  from relation join pg_attribute on attrelid = relation.oid
  where attnum > 0 and not attisdropped`;

// A routine counts once for each number of arguments that it can be called with. So a new last
// argument with a default takes no fact away, and one without a default does.
const routines = `
  with routine as (
    select * from pg_proc where pronamespace = 'evm'::regnamespace
  ),
  parameter as (
    select routine.oid, each.name, format_type(each.type, null) as type,
           coalesce(each.mode, 'i') as mode,
           pg_get_function_arg_default(routine.oid, each.number::integer) as default_value,
           count(*) filter (where coalesce(each.mode, 'i') in ('i', 'b', 'v'))
             over (partition by routine.oid order by each.number) as position
    from routine,
      unnest(coalesce(proallargtypes, proargtypes::oid[]), proargnames, proargmodes)
        with ordinality as each (type, name, mode, number)
  ),
  input as (
    select * from parameter where mode in ('i', 'b', 'v')
  ),
  call as (
    select routine.oid, given, proretset, prorettype,
           format('%s evm.%I(%s)', case prokind when 'p' then 'procedure' else 'function' end, proname, (
             select string_agg(
               concat_ws(' ', case mode when 'v' then 'variadic' end, nullif(name, ''), type),
               ', ' order by position)
             from input where input.oid = routine.oid and position <= given)) as name
    from routine, generate_series(pronargs - pronargdefaults, pronargs::integer) as given
  )
  select format('%s returns %s%s', name, case when proretset then 'setof ' end, prorettype::regtype) as fact
  from call
  union all
  select format('%s has %s default %s', call.name, input.name, default_value)
  from call join input using (oid)
  where position = given and default_value is not null
  union all
  select format('%s returns column %I %s', call.name, parameter.name, type)
  from call join parameter using (oid)
  where mode in ('o', 'b', 't')`;

/** What a query can rely on in the public schemas, one fact a line. */
export async function sqlFacts(url: string): Promise<string[]> {
  const rows = [...(await execute(url, relations)), ...(await execute(url, routines))];
  return rows.map(({ fact }) => fact).sort();
}
