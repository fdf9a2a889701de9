create or replace function evm_private.column_names(relation regclass)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array_agg(attname::text order by attnum)
  from pg_attribute
  where attrelid = relation and attnum > 0 and not attisdropped;
$$;

create or replace function evm_private.row_image(names text[], row_value anyelement)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set datestyle = 'ISO, MDY'
set intervalstyle = 'postgres'
set timezone = 'UTC'
set extra_float_digits = 3
set bytea_output = 'hex'
as $$
declare
  literal constant text := nullif(row_value::text, '');
begin
  -- Only a row's text is exact for every type: to_jsonb loses array bounds, -0 and JSON nulls.
  return (
    select jsonb_object(names, array_agg(
      case when left(field[1], 1) = '"'
        then replace(replace(substr(field[1], 2, length(field[1]) - 2), '""', '"'), E'\\\\', E'\\')
        else nullif(field[1], '')
      end order by place))
    from regexp_matches(
      substr(literal, 2, length(literal) - 2) || ',', '((?:"[^"]*")+|[^,"]*),', 'g')
      with ordinality as matched (field, place));
end;
$$;

comment on function evm_private.row_image is
  'A row as an object of column names and texts, which outlasts a restore and an added column.';

create or replace function evm_private.last_entry(handler text, call_id bigint)
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
as $$
begin
  return coalesce((
    select entry.id from evm_private.undo_log as entry
    where entry.handler = $1 and entry.call_id = $2
    order by entry.id desc
    limit 1), 0);
end;
$$;

comment on function evm_private.last_entry is
  'The id of a call''s newest entry in the undo log, or 0 if it has none.';

create or replace function evm_private.log_table(
  handler text, call_id bigint, table_name text, side text
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  execute format(
    'insert into evm_private.undo_log (handler, call_id, id, table_name, %I)
     select $1, $2, $3 + row_number() over (), $4, evm_private.row_image($5, source.*)
     from %s as source',
    side, table_name::regclass)
  using handler, call_id, evm_private.last_entry(handler, call_id), table_name,
    evm_private.column_names(table_name::regclass);
end;
$$;

comment on function evm_private.log_table is
  'Puts every row of a table in the undo log, as an image from ''before'' or ''after''.';

create or replace function evm_private.record_write()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text[] := evm_private.column_names(tg_relid);
  running evm_private.handler_calls;
begin
  -- Any session can set the variable, but none can share the call's transaction.
  select * into running
  from evm_private.handler_calls as call
  where call.id = nullif(current_setting('pg_evm.handler_call', true), '')::bigint
    and call.transaction_id = pg_current_xact_id();

  if found and tg_op = 'TRUNCATE' then
    perform evm_private.log_table(running.handler, running.id, tg_argv[0], 'before');
  elsif found then
    insert into evm_private.undo_log (handler, call_id, id, table_name, before, after)
    values (
      running.handler, running.id, evm_private.last_entry(running.handler, running.id) + 1,
      tg_argv[0],
      case when tg_op <> 'INSERT' then evm_private.row_image(names, old) end,
      case when tg_op <> 'DELETE' then evm_private.row_image(names, new) end);
  end if;
  return null;
end;
$$;

comment on function evm_private.record_write is
  'The trigger on a handler''s tables. During an undoable call it adds each write to the undo log. '
  'It ignores every other write.';

create or replace function evm_private.is_recorded(table_name text)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select count(*) = 2
  from pg_trigger
  where tgrelid = to_regclass(table_name)
    and tgfoid = 'evm_private.record_write'::regproc
    and tgenabled in ('O', 'A')
    and tgargs = convert_to(table_name, 'UTF8') || decode('00', 'hex');
$$;

comment on function evm_private.is_recorded is
  'Whether the table exists under this name, with both its undo triggers enabled.';

create or replace function evm_private.record_tables(table_names text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  table_name text;
begin
  foreach table_name in array table_names loop
    continue when evm_private.is_recorded(table_name);
    execute format(
      $sql$
        create or replace trigger evm_undo after insert or update or delete on %1$s
        for each row when (%3$s) execute function evm_private.record_write(%2$L);
        create or replace trigger evm_undo_truncate before truncate on %1$s
        for each statement when (%3$s) execute function evm_private.record_write(%2$L)
      $sql$,
      table_name::regclass, table_name, 'current_setting(''pg_evm.handler_call'', true) <> ''''');
  end loop;
end;
$$;

comment on function evm_private.record_tables is
  'Puts the undo triggers on those of these tables that lack them.';

create or replace function evm_private.stop_recording(table_names text[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  statement text;
begin
  -- Found by their argument, because a table may have been renamed since.
  for statement in
    select format('drop trigger %I on %s', tgname, tgrelid::regclass)
    from unnest(table_names) as table_name
    join pg_trigger on tgargs = convert_to(table_name, 'UTF8') || decode('00', 'hex')
    where tgfoid = 'evm_private.record_write'::regproc and tgparentid = 0
  loop
    execute statement;
  end loop;
end;
$$;

comment on function evm_private.stop_recording is 'Drops the undo triggers from these tables.';
