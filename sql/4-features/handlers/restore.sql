create or replace function evm_private.execute_under(schemas text[], statement text)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  result text;
begin
  -- The SET clause takes this back on return. pg_temp goes last, since the session may be anyone's.
  perform set_config('search_path', string_agg(quote_ident(name), ', ' order by place), true)
  from unnest(schemas || 'pg_temp'::text) with ordinality as listed (name, place);
  execute statement into result;
  return result;
end;
$$;

comment on function evm_private.execute_under is
  'Runs a query with a handler''s search_path, and returns its first value.';

create or replace function evm_private.net_writes(handler text, call_id bigint, entries int8range)
returns table (table_name text, before jsonb, after jsonb)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- Images that were both written and overwritten cancel out, in whatever order triggers fired.
  with net as (
    select entry.table_name, side.image, sum(side.sign) as sign
    from evm_private.undo_log as entry
    cross join lateral (values (entry.before, -1), (entry.after, 1)) as side (image, sign)
    where (entry.handler, entry.call_id) = ($1, $2)
      and entry.id >= lower(entries) and entry.id < upper(entries)
      and side.image is not null
    group by entry.table_name, side.image
    having sum(side.sign) <> 0
  ),
  keyed as materialized (
    select logged.table_name, array_agg(attribute.attname::text) as names
    from (select distinct net.table_name from net) as logged
    join pg_index as key on key.indrelid = logged.table_name::regclass and key.indisprimary
    join pg_attribute as attribute
      on attribute.attrelid = key.indrelid
     and attribute.attnum = any (key.indkey[0:key.indnkeyatts - 1])
    group by logged.table_name
  )
  select
    net.table_name,
    (array_agg(net.image) filter (where net.sign < 0))[1],
    (array_agg(net.image) filter (where net.sign > 0))[1]
  from net
  join keyed using (table_name)
  group by net.table_name, array(select net.image ->> name from unnest(keyed.names) as name);
$$;

comment on function evm_private.net_writes is
  'What these entries of the undo log did in all, a row for each primary key.';

create or replace function evm_private.restoring_sql(table_name text, place bigint, empties boolean)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with field as (
    select
      quote_ident(attname) as name,
      attnum = any (key.indkey[0:key.indnkeyatts - 1]) as is_key,
      attgenerated = '' as insertable,
      attgenerated = '' and attidentity <> 'a' as updatable,
      -- A column that was added since has its default.
      format(
        'case when write.before ? %1$L then (write.before ->> %1$L)::%2$s else (%3$s)::%2$s end',
        attname, type, coalesce(pg_get_expr(adbin, adrelid), 'null')) as old_value,
      format('(write.after ->> %L)::%s', attname, type) as new_value,
      format('write.before -> %1$L is not distinct from write.after -> %1$L', attname) as untouched
    from pg_attribute
    cross join format_type(atttypid, atttypmod) as type
    join pg_index as key on key.indrelid = attrelid and key.indisprimary
    left join pg_attrdef on (adrelid, adnum) = (attrelid, attnum)
    where attrelid = table_name::regclass and attnum > 0 and not attisdropped
  ),
  part as (
    select
      string_agg(format('target.%s = %s', name, new_value), ' and ')
        filter (where is_key) as same_key,
      string_agg(format('%1$s = case when %2$s then target.%1$s else %3$s end',
        name, untouched, old_value), ', ') filter (where updatable) as assignments,
      string_agg(format('(%s or target.%s::text is not distinct from %s::text)',
        untouched, name, new_value), ' and ') filter (where insertable) as as_left,
      string_agg(name, ', ') filter (where insertable) as names,
      string_agg(old_value, ', ') filter (where insertable) as old_values
    from field
  )
  -- Each step reads the one before, so that unique values are freed before they are taken.
  select concat_ws(', ',
    format('deleted_%s as (delete from %s as target %s where %s returning 1)', place, relation,
      case when not empties then 'using write' end,
      case when empties then 'true'
        else format('%s and write.before is null and %s', own, same_key) end),
    format('updated_%s as (%s)', place, case when assignments is null then 'select where false' else
      format(
        'update %s as target set %s from write
         where %s and write.before is not null and %s and %s
           and (select count(*) from deleted_%s) >= 0
         returning 1',
        relation, assignments, own, same_key, as_left, place) end),
    format(
      'inserted_%1$s as (
         insert into %2$s (%3$s) overriding system value
         select %4$s from write
         where %5$s and write.after is null
           and (select count(*) from deleted_%1$s) + (select count(*) from updated_%1$s) >= 0)',
      place, relation, names, old_values, own))
  from part,
    lateral (select table_name::regclass, format('write.table_name = %L', table_name))
      as named (relation, own);
$$;

comment on function evm_private.restoring_sql is
  'The WITH queries that take one table back. An update restores only the columns that it changed.';

create or replace function evm_private.restore(
  handler evm.handlers, call_id bigint, entries int8range, emptied text[] default '{}'
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set datestyle = 'ISO, MDY'
set intervalstyle = 'postgres'
set jit = off
as $$
declare
  statement text;
  conflicts bigint;
begin
  -- One statement for all tables, so that foreign keys are checked only when all are restored.
  select format(
    'with write as materialized (select * from evm_private.net_writes(%L, %L, %L)), %s
     select (select count(*) from write where before is not null and after is not null) - %s',
    handler.name, call_id, entries,
    string_agg(evm_private.restoring_sql(table_name, place, table_name = any (emptied)), ', '),
    string_agg(format('(select count(*) from updated_%s)', place), ' - '))
  into statement
  from unnest(array(
    select entry.table_name from evm_private.undo_log as entry
    where (entry.handler, entry.call_id) = (restore.handler.name, restore.call_id)
      and entry.id >= lower(entries) and entry.id < upper(entries)
    union
    select unnest(emptied)
  )) with ordinality as written (table_name, place)
  having count(*) > 0;
  if not found then
    return;
  end if;

  conflicts := evm_private.execute_under(handler.search_path, statement)::bigint;
  if conflicts > 0 then
    raise exception 'something else has since changed what it wrote to % of its rows', conflicts
      using errcode = 'object_not_in_prerequisite_state';
  end if;
end;
$$;

comment on function evm_private.restore is
  'Reverses these entries of a call''s undo log in the handler''s tables. The `emptied` tables '
  'first lose all their rows. Raises if something else has since changed a value that the entries '
  'updated.';

create or replace function evm_private.undo_call(handler evm.handlers, call_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  entries constant bigint[] := array(
    select entry.id from evm_private.undo_log as entry
    where (entry.handler, entry.call_id) = (undo_call.handler.name, undo_call.call_id)
    order by entry.id desc);
  newest integer := 1;
begin
  perform evm_private.refuse(
    format('%s has lost its primary key, or one of the columns that were written', table_name), '')
  from (
    select distinct entry.table_name,
      array(select jsonb_object_keys(coalesce(before, after))) as names
    from evm_private.undo_log as entry
    where (entry.handler, entry.call_id) = (undo_call.handler.name, undo_call.call_id)
  ) as logged
  where not names <@ evm_private.column_names(table_name::regclass)
    or evm_private.key_columns(table_name::regclass) is null;

  begin
    perform evm_private.restore(handler, call_id, int8range(0, entries[1], '[]'))
    where entries <> '{}';
    return;
  exception when unique_violation or exclusion_violation then
    -- Rows traded unique values, and can trade them back only by the steps that they took.
  end;

  for oldest in 1 .. cardinality(entries) loop
    begin
      perform evm_private.restore(
        handler, call_id, int8range(entries[oldest], entries[newest], '[]'));
      newest := oldest + 1;
    exception when foreign_key_violation then
      -- A cascade is logged as several entries, which go back together.
      if oldest = cardinality(entries) or oldest - newest > 1000 then
        raise;
      end if;
    end;
  end loop;
end;
$$;

comment on function evm_private.undo_call is
  'Reverses all the writes of one call, in one statement if unique constraints allow, and else in '
  'the reverse of their order. The undo log is left as it is. Hold lock_undo.';

create or replace function evm_private.check_deferred(tables text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text := (
    select string_agg(format('%s.%I', connamespace::regnamespace, conname), ', ')
    from pg_constraint
    where condeferrable and array[conrelid, confrelid] && tables::regclass[]::oid[]);
begin
  -- By name: ALL would also run the session's own pending triggers, with the owner's rights.
  if names is not null then
    execute format('set constraints %s immediate', names);
  end if;
end;
$$;

comment on function evm_private.check_deferred is
  'Runs the deferred checks of these tables now, since Postgres refuses to alter a table that has '
  'some pending.';

create or replace function evm_private.silence_triggers(tables text[])
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  silence text;
  revive text;
begin
  perform evm_private.check_deferred(tables);
  select
    string_agg(format('alter table only %s disable trigger %I;', tgrelid::regclass, tgname), ''),
    string_agg(format('alter table only %s enable %s trigger %I;',
      tgrelid::regclass, case tgenabled when 'A' then 'always' end, tgname), '')
  into silence, revive
  from pg_trigger
  where not tgisinternal
    and tgenabled in ('O', 'A')
    and tgfoid <> 'evm_private.record_write'::regproc
    and tgrelid in (
      select coalesce(part.relid, relation)
      from unnest(tables::regclass[]) as relation
      left join pg_partition_tree(relation) as part on true);
  execute coalesce(silence, '');
  return coalesce(revive, '');
end;
$$;

comment on function evm_private.silence_triggers is
  'Disables the users'' triggers on these tables, whose effects are in the undo log already. '
  'Returns the SQL that enables them again.';
