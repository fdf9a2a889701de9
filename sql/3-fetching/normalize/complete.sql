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

create or replace function evm_private.complete_traces()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  -- A frame lies in a failed frame's subtree when its path sorts below that frame's path with a
  -- huge last step. In depth-first order, the highest such bound so far decides.
  update pg_temp.staged_traces as frame
  set reverted = true
  from (
    select block_number, trace_index, trace_address < max(
      case when error is not null then trace_address || 2147483647 end
    ) over (partition by block_number, tx_index order by trace_index) as undone
    from pg_temp.staged_traces
    where (block_number, tx_index) in (
      select block_number, tx_index from pg_temp.staged_traces where error is not null)
  ) as marked
  where (frame.block_number, frame.trace_index) = (marked.block_number, marked.trace_index)
    and marked.undone
    and not frame.reverted;

  update pg_temp.staged_traces as frame
  set tx_hash = tx.tx_hash
  from pg_temp.staged_transactions as tx
  where (frame.block_number, frame.tx_index) = (tx.block_number, tx.tx_index)
    and frame.tx_hash is null;

  update pg_temp.staged_state_diffs as diff
  set
    tx_hash = tx.tx_hash,
    diff_key = ('x' || encode(substr(
      sha256(diff.address || convert_to(diff.field, 'UTF8') || coalesce(diff.slot, '')), 1, 8
    ), 'hex'))::bit(64)::bigint
  from pg_temp.staged_transactions as tx
  where (diff.block_number, diff.tx_index) = (tx.block_number, tx.tx_index)
    and diff.diff_key is null;
end;
$$;

comment on function evm_private.complete_traces is
  'Marks what was reverted, and ties traces and state diffs to their transactions.';

create or replace function evm_private.normalize_staged(
  chain_id bigint, stale int8multirange, out forked bigint[], out lacks_times boolean
)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  forked := evm_private.check_hashes(chain_id, stale);
  lacks_times := evm_private.complete_logs(chain_id);
  if exists (select from pg_temp.staged_parts where part = 'body') then
    perform evm_private.complete_receipts(chain_id);
    perform evm_private.check_bodies(chain_id);
    perform evm_private.complete_traces();
  end if;
end;
$$;

comment on function evm_private.normalize_staged is
  'Checks and completes the staged rows. Returns what check_hashes and complete_logs do.';
