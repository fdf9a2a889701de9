create or replace function evm_private.note_change(subscription text, from_block bigint, cause text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Noted wherever the cursor is: a call that has yet to commit may be moving it.
  with noted as (
    insert into evm_private.handler_changes (handler, chain_id, from_block, description)
    select handler.name, progress.chain_id, $2,
           format('subscription %s %s from block %s on, which it had handled', $1, cause, $2)
    from evm.handlers as handler
    join evm_private.progress as progress on progress.subscription = $1
    where $1 = any (handler.subscriptions) and $2 is not null
    returning 1
  )
  select evm_private.wake_runners() from noted;
$$;

comment on function evm_private.note_change is
  'Tells a subscription''s handlers that its rows have changed from a block on. `cause` is worded '
  'to follow the subscription''s name. If from_block is NULL, it does nothing.';
