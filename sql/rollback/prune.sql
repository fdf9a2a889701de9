create or replace function evm.prune(chain_id bigint, before_block bigint)
returns bigint
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  below constant int8multirange := evm_private.blocks_between(0, before_block - 1);
  subscriptions text[];
  removed bigint;
begin
  perform evm_private.require_chain(chain_id);
  perform evm_private.require_block_range(0, before_block);
  perform evm_private.lock_chain(chain_id);

  subscriptions := array(
    select matcher.subscription from evm_private.matchers as matcher
    where matcher.chain_id = prune.chain_id);

  perform evm_private.prune_money(chain_id, before_block);
  removed := evm_private.delete_blocks(chain_id, 0, before_block - 1);

  perform evm_private.uncover(subscriptions, below);
  update evm_private.progress as progress
  set pruned = progress.pruned + below, dirty = progress.dirty - below
  where progress.chain_id = prune.chain_id;
  perform evm_private.refresh_wanted(subscription), evm_private.drop_waiting_jobs(subscription)
  from unnest(subscriptions) as subscription;
  return removed;
end;
$$;

comment on function evm.prune is
  'Deletes every row of the chain below before_block. Present subscriptions stop wanting those '
  'blocks, and balances stay right. Returns the number of rows removed.';
