create or replace function evm.prune(chain_id bigint, before_block bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  below int8multirange;
  subscriptions text[];
  removed bigint;
begin
  perform evm_private.require_chain(chain_id);
  if before_block is null or before_block not between 0 and evm_private.highest_block() then
    perform evm_private.refuse(
      format('cannot prune before block %s', coalesce(before_block::text, 'NULL')),
      'Pass the first block to keep.');
  end if;
  perform evm_private.lock_edits();
  -- Dropping a partition locks a table that all chains write to.
  perform evm_private.lock_chain(locked)
  from unnest(array(
    select chain.chain_id from evm.chains as chain
    where chain.chain_id = prune.chain_id or evm_private.partition_size() is not null
    order by 1
  )) as locked;

  subscriptions := evm_private.subscriptions_on(chain_id);

  -- Blocks that are yet to be mined must stay wanted, however high a number was passed.
  select evm_private.blocks_between(0, least(before_block - 1, greatest(
    state.head_block,
    (select max(upper(blocks)) - 1 from evm_private.stored where stored.chain_id = state.chain_id),
    (select max(upper(covered)) - 1 from evm_private.progress
     where progress.chain_id = state.chain_id),
    -1)))
  into below
  from evm_private.chain_state as state
  where state.chain_id = prune.chain_id;

  perform evm_private.prune_handlers(chain_id, before_block);
  perform evm_private.prune_feeds(chain_id, below);
  perform evm_private.prune_rollups(chain_id, below);
  perform evm_private.prune_money(chain_id, coalesce(upper(below), 0));
  removed := evm_private.delete_blocks(chain_id, 0, before_block - 1, drops_partitions => true);

  -- Marked as pruned first, so that handlers do not take this for a change.
  update evm_private.progress as progress
  set pruned = progress.pruned + below
  where progress.chain_id = prune.chain_id;
  perform evm_private.uncover(subscriptions, below);
  update evm_private.progress as progress
  set dirty = progress.dirty - below
  where progress.chain_id = prune.chain_id;
  perform evm_private.refresh_wanted(subscription) from unnest(subscriptions) as subscription;
  perform evm_private.drop_waiting_jobs(subscriptions);
  return removed;
end;
$$;

comment on function evm.prune is
  'Deletes every row of the chain below before_block. Present subscriptions stop wanting those '
  'blocks, as far as they have been mined, and balances stay right. '
  'Returns the number of rows removed.';
