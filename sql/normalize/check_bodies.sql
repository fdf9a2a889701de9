create or replace function evm_private.check_bodies(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  -- Some chains put system logs and state syncs under a zero hash or sender.
  no_hash constant bytea := decode(repeat('00', 32), 'hex');
  nobody constant bytea := decode(repeat('00', 20), 'hex');
  lenient constant boolean := (
    select chain.receipts_optional is true from evm.chains as chain
    where chain.chain_id = check_bodies.chain_id
  );
begin
  perform evm_private.refuse_reply(block.block_number, 'its transactions are not numbered one each')
  from pg_temp.staged_blocks as block
  left join (
    select block_number, count(distinct tx_index) as listed
    from pg_temp.staged_transactions
    group by block_number
  ) as body using (block_number)
  where coalesce(body.listed, 0) <> block.transaction_count
    and block.block_number in (select block_number from pg_temp.staged_parts where part = 'body');

  perform evm_private.refuse_reply(block_number, case
    when receipt.tx_hash is null then format('transaction %s has no receipt', tx_index)
    else format('receipt %s is of %s, which is not that transaction of the block',
      tx_index, evm.hex(receipt.tx_hash)) end)
  from (
    select * from pg_temp.staged_transactions
    where block_number in (select block_number from pg_temp.staged_parts where part = 'receipts')
  ) as tx
  full join pg_temp.staged_receipts as receipt using (block_number, tx_index)
  where case
    when receipt.tx_hash is null then not lenient
    when tx.tx_hash is null then receipt.gas_used > 0
    else receipt.tx_hash <> tx.tx_hash
  end;

  perform evm_private.refuse_reply(
    block.block_number, 'its bloom shows logs, but its receipts have none')
  from pg_temp.staged_blocks as block
  where not lenient
    and bit_count(block.logs_bloom) > 0
    and block.transaction_count > 0
    and block.block_number in (
      select block_number from pg_temp.staged_parts where part = 'receipts')
    and not exists (
      select from pg_temp.staged_logs as log where log.block_number = block.block_number);

  perform evm_private.refuse_reply(block_number, format(
    'a %s names transaction %s, which is not at index %s', item.kind, evm.hex(item.tx_hash),
      tx_index))
  from (
    select 'log' as kind, block_number, tx_index, tx_hash from pg_temp.staged_logs
    union all
    select 'trace', block_number, tx_index, tx_hash from pg_temp.staged_traces
    union all
    select 'state diff', block_number, tx_index, tx_hash from pg_temp.staged_state_diffs
  ) as item
  join pg_temp.staged_transactions as tx using (block_number, tx_index)
  where item.tx_hash <> tx.tx_hash and item.tx_hash <> no_hash
    -- Where a listed transaction may never have run, logs count only those that did.
    and not (lenient and item.kind = 'log' and (block_number, item.tx_hash) in (
      select listed.block_number, listed.tx_hash from pg_temp.staged_transactions as listed));

  if not exists (select from pg_temp.staged_parts where part = 'traces') then
    return;
  end if;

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

comment on function evm_private.check_bodies is
  'Raises unless staged receipts, logs, traces and state diffs agree with their block''s body.';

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
