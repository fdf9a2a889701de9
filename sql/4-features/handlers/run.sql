create or replace function evm_private.handlers_due(chain_id bigint)
returns setof text
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
begin
  -- The scheduler asks all the time, so a chain without handlers must cost it nothing.
  if exists (select from evm_private.handler_cursors as cursor where cursor.chain_id = $1) then
    return query
      select judged.handler from evm_private.handler_states as judged
      where judged.chain_id = $1 and (judged.callable or judged.untidy);
  end if;
end;
$$;

comment on function evm_private.handlers_due is
  'The handlers for which step_handler has something to do on this chain.';

create or replace function evm_private.handler_state(name text, chain_id bigint)
returns evm_private.handler_states
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
begin
  return (
    select judged from evm_private.handler_states as judged
    where (judged.handler, judged.chain_id) = ($1, $2));
end;
$$;

create or replace function evm_private.tidy_handler(name text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  change record;
  staleness text;
begin
  for change in
    with taken as (delete from evm_private.handler_changes where handler = name returning *)
    select distinct on (chain_id) taken.*, taken.from_block <= cursor.permanent_block as too_deep
    from taken
    join evm_private.handler_cursors as cursor using (handler, chain_id)
    order by chain_id, taken.from_block, taken.id
  loop
    staleness := case when change.too_deep then change.description
      else evm_private.rewind_handler(name, change.chain_id, change.from_block) end;
    update evm_private.handler_cursors
    set stale_because = coalesce(stale_because, staleness)
    where handler = name and staleness is not null;
  end loop;

  -- The stack shrinks from the bottom, up to the first call that may still have to be undone.
  perform evm_private.make_calls_permanent(name, max(id) filter (where is_permanent))
  from (
    select
      call.id,
      every(call.to_block <= position.final_through and not position.changed)
        over (order by call.id) as is_permanent
    from evm_private.handler_calls as call
    join evm_private.handler_positions as position using (handler, chain_id)
    where handler = name
  ) as stack;
end;
$$;

comment on function evm_private.tidy_handler is
  'Rewinds a handler to before each change in blocks that it has handled, or records why it '
  'cannot. Then it drops the undo data of calls whose blocks are final. Hold lock_handler and '
  'lock_undo.';

create or replace function evm_private.call_handler(next evm_private.handler_states)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  config constant evm.handlers := (
    select handler from evm.handlers as handler where handler.name = next.handler);
  began constant timestamptz := clock_timestamp();
  undoable_call bigint;
  took interval;
begin
  perform evm_private.refuse(
    format('table %s was dropped or renamed, or its evm_undo triggers were', table_name),
    'Mend it, then set the handler''s tables again, or call evm.reset_handler.')
  from unnest(config.tables) as table_name
  where not evm_private.is_recorded(table_name);

  perform evm_private.follow_columns(config);
  if not evm_private.was_called(config.name) then
    delete from evm_private.undo_log where handler = config.name;
    perform evm_private.log_table(config.name, 0, table_name, 'before')
    from unnest(config.tables) as table_name;
  end if;

  if next.to_block > next.finalized_block
    or exists (select from evm_private.handler_calls where handler = config.name)
  then
    insert into evm_private.handler_calls (handler, chain_id, from_block, to_block)
    values (config.name, next.chain_id, next.from_block, next.to_block)
    returning id into undoable_call;
  end if;

  -- It stays set to the end of the transaction, for the writes of deferred triggers.
  perform set_config('pg_evm.handler_call', coalesce(undoable_call::text, ''), true);
  perform set_config('pg_evm.handler', config.name, true);
  perform evm_private.execute_under(config.search_path, format(
    '%s select %s(%s::bigint, %s::bigint, %s::bigint)', evm_private.session_settings_sql(),
    config.function, next.chain_id, next.from_block, next.to_block));
  took := clock_timestamp() - began;

  update evm_private.handler_cursors
  set
    permanent_block = case when undoable_call is null then next.to_block else permanent_block end,
    span = case
      when took > '2 seconds' then greatest((next.to_block - next.from_block + 1) / 2, 1)
      when took < '0.5 seconds' and next.to_block - next.from_block + 1 = span
        then least(span * 2, 10000)
      else span
    end,
    called_at = clock_timestamp(), failures = 0, error = null
  where (handler, chain_id) = (config.name, next.chain_id);

  -- It may have read rows from both sides of a change. One that commits later is found behind it.
  if exists (
    select from evm_private.handler_changes as change
    where (change.handler, change.chain_id) = (config.name, next.chain_id)
      and change.from_block <= next.to_block
  ) then
    raise exception 'rows changed during the call' using errcode = 'EV002';
  end if;
end;
$$;

comment on function evm_private.call_handler is
  'Calls a handler''s function for its next blocks, and moves its cursor. Raises EV002 if those '
  'blocks changed during the call, so that it is made again. Hold lock_handler, and also lock_undo '
  'unless the blocks are final and the handler has no undoable calls.';

create or replace function evm_private.step_handler(name text, chain_id bigint)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  next evm_private.handler_states;
begin
  perform evm_private.lock_handler(name);
  next := evm_private.handler_state(name, chain_id);
  if (next.untidy or next.callable) is not true then
    return false;
  end if;

  if next.untidy or next.to_block > next.finalized_block
    or exists (select from evm_private.handler_calls where handler = name)
  then
    perform evm_private.lock_undo(name);
    next := evm_private.handler_state(name, chain_id);
  end if;

  -- One or the other, so that a call that raises does not take a rewind back with it.
  if next.untidy then
    perform evm_private.tidy_handler(name);
  elsif next.callable then
    perform evm_private.call_handler(next);
  end if;
  return true;
end;
$$;

comment on function evm_private.step_handler is
  'Either tidies a handler or calls it once, and takes the locks for that. False if there was '
  'nothing to do. Run each step in a transaction of its own.';

create or replace function evm_private.fail_handler(
  name text, chain_id bigint, error_code text, message text
)
returns void
language sql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
  update evm_private.handler_cursors as cursor
  set
    failures = cursor.failures + 1,
    failed_at = now(),
    error = format('blocks %s to %s failed: %s',
      position.from_block, position.to_block, left(message, 1000)),
    -- A statement timeout may be cured by a shorter stretch.
    span = case when error_code = '57014' then greatest(cursor.span / 4, 1) else cursor.span end
  from evm_private.handler_positions as position
  where (cursor.handler, cursor.chain_id) = ($1, $2)
    and (position.handler, position.chain_id) = ($1, $2);
$$;

comment on function evm_private.fail_handler is
  'Records that step_handler raised, which delays the next call. `error_code` is the SQLSTATE.';
