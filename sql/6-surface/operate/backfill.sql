create or replace function evm.backfill(subscription text, from_block bigint, to_block bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  config constant evm.subscriptions := evm_private.edited_subscription(subscription);
  backfill_id bigint;
begin
  perform evm_private.require_blocks(config);
  perform evm_private.require_block_range(from_block, to_block);

  insert into evm_private.backfills (subscription, blocks)
  values (config.name, int8range(from_block, to_block, '[]'))
  returning id into backfill_id;

  update evm_private.progress as progress
  set pruned = progress.pruned - evm_private.blocks_between(backfill.from_block, backfill.to_block)
  where progress.subscription = config.name;
  perform evm_private.refresh_wanted(config.name);
  return backfill_id;
end;
$$;

comment on function evm.backfill is
  'Adds a range, both ends included, to the blocks that a subscription wants. Returns its id.';

create or replace function evm.cancel_backfill(id bigint)
returns void
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  owner record;
begin
  perform evm_private.lock_edits();
  select progress.subscription into owner
  from evm_private.backfills as backfill
  join evm_private.progress as progress using (subscription)
  where backfill.id = cancel_backfill.id;
  if not found then
    raise exception 'backfill % does not exist', coalesce(id::text, 'NULL')
      using errcode = 'undefined_object', hint = 'evm.backfills lists their ids.';
  end if;

  perform evm_private.lock_subscriptions(array[owner.subscription]);
  update evm_private.backfills as backfill
  set cancelled_at = coalesce(backfill.cancelled_at, now())
  where backfill.id = cancel_backfill.id;
  perform evm_private.refresh_wanted(owner.subscription);
end;
$$;

comment on function evm.cancel_backfill is
  'Withdraws a backfill. Its blocks leave the subscription''s view and decoded tables, unless they '
  'are wanted otherwise. What was fetched stays stored, so asking again costs no calls.';

create or replace view evm.backfills as
select
  backfill.id,
  backfill.subscription,
  lower(backfill.blocks) as from_block,
  upper(backfill.blocks) - 1 as to_block,
  case
    when backfill.cancelled_at is not null then 'cancelled'
    when remaining = 0 then 'complete'
    else 'backfilling'
  end as state,
  case when backfill.cancelled_at is null then
    trunc(100 - 100.0 * remaining / (upper(backfill.blocks) - lower(backfill.blocks)), 1)
  end as percent,
  backfill.created_at
from evm_private.backfills as backfill
join evm_private.coverage as coverage using (subscription)
cross join evm_private.count_blocks(
  int8multirange(backfill.blocks) * coverage.wanted - coverage.covered) as remaining;

comment on view evm.backfills is 'The ranges that evm.backfill added.';
comment on column evm.backfills.id is 'The id for evm.cancel_backfill.';
comment on column evm.backfills.subscription is 'The subscription.';
comment on column evm.backfills.from_block is 'The first block.';
comment on column evm.backfills.to_block is 'The last block.';
comment on column evm.backfills.state is 'backfilling, complete or cancelled.';
comment on column evm.backfills.percent is 'The share of its blocks that is indexed.';
comment on column evm.backfills.created_at is 'When it was added.';
