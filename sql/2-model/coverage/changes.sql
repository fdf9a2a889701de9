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

create or replace function evm_private.note_for_feeds(
  subscriptions text[], chain_id bigint, blocks int8multirange
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.feed_changes (feed, chain_id, blocks)
  select feed.name, $2, $3 from evm.feeds as feed
  where feed.subscriptions && $1 and not isempty($3);
  if found then
    perform evm_private.wake_runners('feeds');
  end if;
end;
$$;

comment on function evm_private.note_for_feeds is
  'Tells the feeds of these subscriptions that rows of these blocks may have changed. Naming too '
  'many blocks costs only time. A rollback needs no call, since feeds read evm.reorgs.';
