create or replace function evm_private.check_traces(lenient boolean)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  -- The sender of a state sync, which cannot be traced.
  nobody constant bytea := evm_private.zero_address();
begin
  perform evm_private.refuse_reply(
    block_number, format('the trace of transaction %s %s', tx_index, fault))
  from (
    select * from pg_temp.staged_transactions
    where block_number in (select block_number from pg_temp.staged_parts where part = 'traces')
  ) as tx
  full join (
    select block_number, tx_index, count(*) as frames, sum(subtraces) as children,
           count(*) filter (where trace_address = '{}') as roots
    from pg_temp.staged_traces
    where tx_index is not null
    group by block_number, tx_index
  ) as tree using (block_number, tx_index)
  left join (
    select * from pg_temp.staged_traces where trace_address = '{}'
  ) as root using (block_number, tx_index)
  left join pg_temp.staged_receipts as receipt using (block_number, tx_index)
  cross join lateral (
    select case
      when tree.frames is null then
        case when tx.from_address <> nobody and not lenient then 'is missing' end
      when tx.tx_hash is null then 'has no transaction in the block'
      when tree.roots <> 1 or tree.children <> tree.frames - 1 then 'is not one whole tree'
      -- A transaction that never entered the EVM has an empty frame.
      when coalesce(root.from_address, nobody) = nobody then null
      when root.from_address <> tx.from_address then 'has another sender'
      when root.type = 'call' and root.to_address <> tx.to_address then 'has another recipient'
      when root.value <> tx.value then 'has another value'
      when receipt.success = (root.error is not null) then 'and its receipt disagree on success'
    end
  ) as verdict (fault)
  where fault is not null;
end;
$$;

comment on function evm_private.check_traces is
  'Raises unless each staged transaction has one whole tree of frames that agrees with it. Where '
  'receipts are optional (`lenient`), it may have none.';

create or replace function evm_private.check_moves(demands evm_private.demand[])
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Early geth left the amount out. The frame can be stored, but no transfer made from it.
  select evm_private.refuse_reply(frame.block_number, format(
    'the trace of transaction %s has a self-destruct with no amount or no heir. Use a newer node',
    frame.tx_index))
  from pg_temp.staged_traces as frame
  where frame.type = 'selfdestruct' and not frame.reverted
    and (frame.value is null
      or frame.value > 0 and (frame.from_address || frame.to_address) is null)
    -- revm leaves the frame blank, with a zero sender, when the self-destruct changed nothing.
    and frame.from_address is distinct from evm_private.zero_address()
    and exists (
      select from unnest(demands) as demand
      join evm_private.matchers as matcher using (subscription)
      where (matcher.root || matcher.includes) && '{native_transfers,native_balances}');
$$;

comment on function evm_private.check_moves is
  'Raises if a demand derives transfers from a frame that does not say what it moved.';
