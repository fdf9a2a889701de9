create or replace function evm_private.number_by_body()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  staging text;
begin
  -- The runner gives a position in the body, which is nearly always the body's own number.
  if not exists (
    (select block_number, tx_index, tx_hash from pg_temp.staged_traces
     where trace_address = '{}' and tx_index is not null
     union
     select block_number, tx_index, tx_hash from pg_temp.staged_state_diffs)
    except
    select block_number, tx_index, tx_hash from pg_temp.staged_transactions
  ) then
    return;
  end if;

  foreach staging in array '{staged_traces,staged_state_diffs,staged_deletions}'::text[] loop
    execute format(
      'update pg_temp.%I as item
       set tx_index = tx.tx_index
       from (
         select block_number, tx_hash, min(tx_index) as tx_index
         from pg_temp.staged_transactions
         group by block_number, tx_hash
         having count(*) = 1
       ) as tx
       where (item.block_number, item.tx_hash) = (tx.block_number, tx.tx_hash)
         and item.tx_index <> tx.tx_index', staging);
  end loop;
end;
$$;

comment on function evm_private.number_by_body is
  'Gives each staged frame and state diff the number that its transaction has in the body.';

create or replace function evm_private.mark_reverted()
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
      case when evm_private.has_failed(error, revert_reason) then trace_address || 2147483647 end
    ) over (partition by block_number, tx_index order by trace_index) as undone
    from pg_temp.staged_traces
    where (block_number, tx_index) in (
      select block_number, tx_index from pg_temp.staged_traces
      where evm_private.has_failed(error, revert_reason))
  ) as marked
  where (frame.block_number, frame.trace_index) = (marked.block_number, marked.trace_index)
    and marked.undone
    and not frame.reverted;
end;
$$;

comment on function evm_private.mark_reverted is 'Marks the failed frames, and all beneath them.';

create or replace function evm_private.mark_failed_transactions()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  with failed as (
    select block_number, tx_index, tx.type, tx.from_address, tx.extra -> 'retryValue' as retry_value
    from pg_temp.staged_transactions as tx
    left join pg_temp.staged_receipts as receipt using (block_number, tx_index)
    where block_number in (select block_number from pg_temp.staged_parts where part = 'receipts')
      -- With no receipt, it never ran in this block.
      and (not receipt.success
        or receipt.tx_hash is null and tx.from_address <> evm_private.zero_address())
      and (block_number, tx_index) in (
        select block_number, tx_index from pg_temp.staged_traces where not reverted)
  ),
  frame as (
    select failed.*, traced.trace_index, traced.trace_address, traced.value,
           traced.from_address = failed.from_address as is_paid_by_sender,
           bool_or(traced.to_address = failed.from_address
             and traced.from_address not in (failed.from_address, evm_private.zero_address())
           ) over (partition by block_number, tx_index order by trace_index) as is_refunded
    from failed join pg_temp.staged_traces as traced using (block_number, tx_index)
  ),
  undone as (
    select block_number, trace_index from frame
    where trace_address = '{}' or not evm_private.is_run_by_arbos(type)
    union all
    -- ArbOS traces a payment before it checks the balance. A retryable (type 0x69) that logged no
    -- ticket failed at its payment into escrow: the sender's last before its fee was refunded.
    select block_number, max(trace_index) from frame
    where type = 105 and is_paid_by_sender and is_refunded is not true
      and (retry_value is null or value = evm_private.json_quantity(retry_value))
      and (block_number, tx_index) not in (
        select block_number, tx_index from pg_temp.staged_logs where tx_index is not null)
    group by block_number, tx_index
  )
  update pg_temp.staged_traces as traced
  set reverted = true
  where (block_number, trace_index) in (table undone);
end;
$$;

comment on function evm_private.mark_failed_transactions is
  'Marks what a failed receipt says did not happen, whatever the tracer made of it.';

create or replace function evm_private.normalize_traces(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  parts constant text[] := array(select distinct part from pg_temp.staged_parts);
begin
  if parts && '{traces,state_diffs}' then
    perform evm_private.number_by_body();
  end if;
  if 'traces' = any (parts) then
    perform evm_private.check_traces((
      select chain.receipts_optional is true from evm.chains as chain
      where chain.chain_id = normalize_traces.chain_id));
    perform evm_private.mark_reverted();
    perform evm_private.mark_failed_transactions() where 'receipts' = any (parts);
  end if;
  if 'state_diffs' = any (parts) then
    perform evm_private.complete_state_diffs(chain_id);
  end if;
end;
$$;

comment on function evm_private.normalize_traces is
  'Checks and completes the staged traces and state diffs, once bodies and receipts are complete.';
