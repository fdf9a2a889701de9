create or replace function evm_private.rewind_handler(name text, chain_id bigint, from_block bigint)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  config constant evm.handlers := (
    select handler from evm.handlers as handler where handler.name = rewind_handler.name);
  first_call constant bigint := (
    select min(call.id) from evm_private.handler_calls as call
    where (call.handler, call.chain_id) = (name, rewind_handler.chain_id)
      and call.to_block >= rewind_handler.from_block);
  revive text;
  undone bigint;
begin
  if first_call is null then
    return null;
  end if;

  -- Whatever is wrong with a handler's tables must not stop the chain's rollback.
  begin
    perform evm_private.follow_columns(config);
    revive := evm_private.silence_triggers(config.tables);
    for undone in
      select call.id from evm_private.handler_calls as call
      where call.handler = name and call.id >= first_call
      order by call.id desc
    loop
      perform evm_private.undo_call(config, undone);
    end loop;
    perform evm_private.delete_reads_of(name, first_call);
    execute revive;
  exception when integrity_constraint_violation or data_exception or plpgsql_error
    or syntax_error_or_access_rule_violation or object_not_in_prerequisite_state
    or invalid_schema_name or feature_not_supported
  then
    return format('its writes from block %s on could not be undone: %s', from_block, sqlerrm);
  end;

  delete from evm_private.undo_log where handler = name and call_id >= first_call;
  delete from evm_private.handler_calls where handler = name and id >= first_call;
  return null;
end;
$$;

comment on function evm_private.rewind_handler is
  'Undoes a handler''s calls, from the first that reaches this block of the chain, with all later '
  'ones on any chain. Returns NULL if it did, or had nothing to undo. Otherwise it changes nothing '
  'and returns the reason. Hold lock_undo.';

create or replace function evm_private.roll_back_handlers(chain_id bigint, to_block bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  name text;
begin
  -- A rewind that fails here is tried again by the handler's job, which then marks it stale.
  for name in
    select cursor.handler from evm_private.handler_cursors as cursor
    where cursor.chain_id = roll_back_handlers.chain_id
    order by cursor.handler
  loop
    perform evm_private.lock_undo(name);
    perform evm_private.rewind_handler(name, chain_id, to_block + 1);
  end loop;
end;
$$;

comment on function evm_private.roll_back_handlers is
  'Rewinds the chain''s handlers to a block or before it. One that cannot be rewound is left to '
  'its job. Hold the chain''s exclusive lock.';

create or replace function evm_private.make_calls_permanent(name text, last_call bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.undo_log where handler = name and call_id between 1 and last_call;

  with permanent as (
    delete from evm_private.handler_calls where handler = name and id <= last_call
    returning chain_id, to_block
  )
  update evm_private.handler_cursors as cursor
  set permanent_block = latest.to_block
  from (select chain_id, max(to_block) as to_block from permanent group by chain_id) as latest
  where (cursor.handler, cursor.chain_id) = (name, latest.chain_id);
$$;

comment on function evm_private.make_calls_permanent is
  'Drops the undo data of a handler''s calls up to this one. Hold lock_undo.';

create or replace function evm_private.prune_handlers(chain_id bigint, before_block bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  place record;
begin
  for place in
    select * from evm_private.handler_places as candidate
    where candidate.chain_id = prune_handlers.chain_id
    order by candidate.handler
  loop
    perform evm_private.refuse(
      format('handler %s has not seen block %s yet', place.handler, min(lower(unseen.blocks))),
      'Wait for it in evm.handler_status, or prune only the blocks below that one.')
    from evm.handlers as handler
    join evm_private.progress as progress on progress.subscription = any (handler.subscriptions)
    cross join lateral (
      select progress.covered
        * evm_private.blocks_between(place.handled_through + 1, before_block - 1)
    ) as unseen (blocks)
    where (handler.name, progress.chain_id) = (place.handler, place.chain_id)
      and not isempty(unseen.blocks)
    having count(*) > 0;

    -- A call that lost some of its rows cannot be made again, so it must not be undone.
    perform evm_private.lock_undo(place.handler);
    perform evm_private.make_calls_permanent(place.handler, max(call.id))
    from evm_private.handler_calls as call
    where (call.handler, call.chain_id) = (place.handler, place.chain_id)
      and call.from_block < before_block;
  end loop;
end;
$$;

comment on function evm_private.prune_handlers is
  'Raises if a handler has yet to see covered blocks below before_block. Otherwise it makes the '
  'calls that read those blocks permanent. Hold the chain''s exclusive lock.';
