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

create or replace function evm_private.normalize_traces(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  perform evm_private.refuse_reply(block_number, format(
    'a %s names transaction %s, which is not at index %s',
    item.kind, evm.hex(item.tx_hash), tx_index))
  from (
    select 'trace' as kind, block_number, tx_index, tx_hash from pg_temp.staged_traces
    union all
    select 'state diff', block_number, tx_index, tx_hash from pg_temp.staged_state_diffs
  ) as item
  join pg_temp.staged_transactions as tx using (block_number, tx_index)
  where item.tx_hash <> tx.tx_hash;

  if exists (select from pg_temp.staged_parts where part = 'traces') then
    perform evm_private.check_traces((
      select chain.receipts_optional is true from evm.chains as chain
      where chain.chain_id = normalize_traces.chain_id));
  end if;
  perform evm_private.complete_traces();
end;
$$;

comment on function evm_private.normalize_traces is
  'Checks and completes the staged traces and state diffs, once bodies and receipts are complete.';
