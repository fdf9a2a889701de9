create or replace function evm_private.complete_logs(chain_id bigint)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  update pg_temp.staged_logs as log
  set block_time = block.block_time
  from pg_temp.staged_blocks as block
  where log.block_number = block.block_number and log.block_time is distinct from block.block_time;

  if not exists (select from pg_temp.staged_logs where block_time is null) then
    return false;
  end if;

  update pg_temp.staged_logs as log
  set block_time = known.block_time
  from evm_private.stored_times(complete_logs.chain_id, array(
    select distinct block_number from pg_temp.staged_logs where block_time is null)) as known
  where log.block_number = known.block_number and log.block_time is null;
  return exists (select from pg_temp.staged_logs where block_time is null);
end;
$$;

comment on function evm_private.complete_logs is
  'Gives logs their block''s time where it is at hand. True if some still lack it.';

create or replace function evm_private.complete_receipts(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  -- Some nodes make up a status for these.
  update pg_temp.staged_receipts as receipt
  set success = null
  where receipt.success is not null and receipt.block_number < (
    select chain.byzantium_block from evm.chains as chain
    where chain.chain_id = complete_receipts.chain_id);

  update pg_temp.staged_receipts as receipt
  set effective_gas_price = case
    when num_nulls(tx.max_fee_per_gas, tx.max_priority_fee_per_gas, block.base_fee_per_gas) = 0
      then least(tx.max_fee_per_gas, block.base_fee_per_gas + tx.max_priority_fee_per_gas)
    else tx.gas_price
  end
  from pg_temp.staged_transactions as tx
  join pg_temp.staged_blocks as block using (block_number)
  where (receipt.block_number, receipt.tx_index) = (tx.block_number, tx.tx_index)
    and receipt.effective_gas_price is null;
end;
$$;

comment on function evm_private.complete_receipts is
  'Clears the status of staged receipts from before Byzantium, and works out an effective gas '
  'price where the node gave none.';

create or replace function evm_private.normalize_staged(
  chain_id bigint, blocks int8range, stale int8multirange,
  out forked bigint[], out lacks_times boolean, out disputed int8multirange
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  has_body constant boolean := exists (select from pg_temp.staged_parts where part = 'body');
  -- Stale rows are about to be replaced, and have no say in the numbering.
  over_stored constant bigint[] :=
    evm_private.staged_over_stored(chain_id, int8multirange(blocks) - coalesce(stale, '{}'));
begin
  forked := evm_private.check_hashes(chain_id, stale);
  if has_body or cardinality(over_stored) > 0 then
    perform evm_private.number_transactions(chain_id, over_stored);
  end if;
  disputed := evm_private.disputed_blocks(blocks);
  if not isempty(disputed) then
    return;
  end if;

  if has_body then
    perform evm_private.complete_receipts(chain_id);
    perform evm_private.correct_stored_logs(chain_id, over_stored)
    where cardinality(over_stored) > 0;
  end if;
  perform evm_private.merge_logs(chain_id, over_stored);
  lacks_times := evm_private.complete_logs(chain_id);
  if has_body then
    perform evm_private.check_bodies(chain_id);
    perform evm_private.normalize_traces(chain_id);
  end if;
end;
$$;

comment on function evm_private.normalize_staged is
  'Checks, numbers and completes the staged rows. Returns the stale blocks whose stored rows are '
  'of another fork (`forked`), and whether some log still lacks its block''s time. If any blocks '
  'are `disputed`, it has stopped halfway, and their receipts must be read. Claim the range.';
