create or replace function evm_private.was_called(name text)
returns boolean
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm_private.handler_places where handler = name and handled_through is not null);
$$;

comment on function evm_private.was_called is
  'Whether the handler has handled any block, on any chain, that has not been undone since.';

create or replace function evm_private.restore_first_rows(config evm.handlers)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  every_entry constant int8range := int8range(0, (2 ^ 62)::bigint);
  seeded constant text[] := array(
    select distinct table_name from evm_private.undo_log
    where (handler, call_id) = (config.name, 0));
begin
  -- They are changed back in place, for the sake of other tables' foreign keys.
  perform evm_private.log_table(config.name, 0, table_name, 'after')
  from unnest(seeded) as table_name;
  perform evm_private.restore(config, 0, every_entry,
    emptied => array(select unnest(config.tables) except select unnest(seeded)));
exception when unique_violation or exclusion_violation then
  if exists (
    select from pg_constraint
    where confrelid = any (config.tables::regclass[])
      and conrelid <> all (config.tables::regclass[])
      and conparentid = 0
  ) then
    raise;
  end if;
  perform evm_private.restore(config, 0, 'empty', emptied => config.tables);
  perform evm_private.restore(config, 0, every_entry);
end;
$$;

comment on function evm_private.restore_first_rows is
  'Leaves in a handler''s tables only the rows that they held before its first call.';

create or replace function evm.reset_handler(name text)
returns void
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  config evm.handlers;
  revive text;
begin
  perform evm_private.lock_handler(evm_private.keyword(name));
  select * into config from evm.handlers as handler
  where handler.name = evm_private.keyword(reset_handler.name);
  if not found then
    raise exception 'handler % does not exist', quote_nullable(name)
      using errcode = 'undefined_object', hint = 'evm.handlers lists their names.';
  end if;
  perform evm_private.lock_undo(config.name);
  perform evm_private.limit_transaction();
  perform evm_private.resolve_table(config, table_name) from unnest(config.tables) as table_name;
  perform evm_private.record_tables(config.tables);

  if evm_private.was_called(config.name) then
    perform evm_private.follow_columns(config);
    revive := evm_private.silence_triggers(config.tables);
    perform evm_private.restore_first_rows(config);
    perform evm_private.delete_reads_of(config.name, null);
    execute revive;
  end if;

  perform evm_private.forget_handler(config.name);
  perform evm_private.add_cursors(config);
  perform evm_private.wake_runners();
end;
$$;

comment on function evm.reset_handler is
  'Puts the handler''s tables back as they were before its first call, dropping all that anyone '
  'has written to them since, and starts it again from the first block.';
