create or replace function evm.retry(subscription text)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  config constant evm.subscriptions := evm_private.require_subscription(subscription);
begin
  perform evm_private.begin_edit(config.chain_id);
  perform evm_private.retry_lookups(config.chain_id);
  perform evm_private.forget_limits(config.chain_id);
  perform evm_private.restart_searches(config.chain_id);
  perform evm_private.wake_runners('head');
  return evm_private.retry_now(config.chain_id, array[config.name]);
end;
$$;

comment on function evm.retry is
  'Tries the subscription''s failed ranges now, and has the endpoints'' limits learned afresh. '
  'Returns how many ranges were waiting.';

create or replace function evm.reindex(subscription text, from_block bigint, to_block bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  config constant evm.subscriptions := evm_private.edited_subscription(subscription);
  blocks int8multirange;
begin
  perform evm_private.require_blocks(config);
  perform evm_private.require_block_range(from_block, to_block);

  select progress.wanted * evm_private.blocks_between(reindex.from_block, reindex.to_block)
           * evm_private.blocks_between(0, coalesce(state.head_block, -1))
  into blocks
  from evm_private.progress as progress
  join evm_private.chain_state as state using (chain_id)
  where progress.subscription = config.name;

  perform evm_private.uncover(array[config.name], blocks, rows_stay => true);
  perform evm_private.forget_leftovers(config.chain_id, blocks);
  perform evm_private.forget_clues(config.chain_id, blocks);
  update evm_private.progress as progress
  set stale = progress.stale + blocks
  where progress.subscription = config.name;

  -- A job that was planned before may have counted on the stored rows.
  update evm_private.matchers as matcher
  set version = nextval('evm_private.versions')
  where matcher.subscription = config.name;
  return evm_private.count_blocks(blocks);
end;
$$;

comment on function evm.reindex is
  'Has a range fetched again. Rows that differ are replaced, and the others stay untouched. '
  'Returns how many of the subscription''s blocks that is.';
