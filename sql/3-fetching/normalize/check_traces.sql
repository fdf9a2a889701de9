create or replace function evm_private.check_traces(lenient boolean)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  -- The sender of a state sync. If it is traced at all, then as a call from the system's address.
  nobody constant bytea := evm_private.zero_address();
  system_address constant bytea := '\xfffffffffffffffffffffffffffffffffffffffe';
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
      when tree.frames is null then case
        when tx.from_address <> nobody and (not lenient or receipt.success) then 'is missing' end
      when tree.roots <> 1 or tree.children <> tree.frames - 1 then 'is not one whole tree'
      when root.from_address = system_address and root.value = coalesce(tx.value, 0)
        and coalesce(tx.from_address, nobody) = nobody then null
      when root.tx_hash is distinct from tx.tx_hash then 'has no transaction in the block'
      -- The root is empty if the EVM was never entered, and on zkSync it is the bootloader's.
      when coalesce(root.from_address, nobody) = nobody then null
      when root.from_address <> tx.from_address then 'has another sender'
      when root.type = 'call' and root.to_address <> tx.to_address then 'has another recipient'
      when root.value <> tx.value then 'has another value'
      when receipt.success and evm_private.has_failed(root.error, root.revert_reason)
        then 'and its receipt disagree on success'
      -- Beside a state root, a status may be made up.
      when not receipt.success and root.error is null and receipt.root <> evm_private.zero_word()
        then 'and its receipt disagree on success. If this block is from before Byzantium, set '
          || 'the chain''s byzantium_block'
    end
  ) as verdict (fault)
  where fault is not null;
end;
$$;

comment on function evm_private.check_traces is
  'Raises unless each staged transaction has one whole tree of frames that agrees with it. Where '
  'receipts are optional (`lenient`), one that did not succeed may have none.';

create or replace function evm_private.unclear_moves()
returns table (block_number bigint, tx_index bigint, fault text)
language sql
stable
as $$
  select block_number, tx_index, case
    -- Early geth left the amount out.
    when type = 'selfdestruct' then 'has a self-destruct with no amount or no heir'
    when type in ('create', 'invalid') then 'has a frame with value, but not both of its parties'
    else format('has a frame with value of the unknown type "%s"', left(type, 40))
  end
  from pg_temp.staged_traces
  where not reverted and case
    when type in ('call', 'reward') then false
    when type = 'selfdestruct'
      then (value is null or value > 0 and (from_address || to_address) is null)
        -- revm leaves the frame blank, with a zero sender, when the self-destruct changed nothing.
        and from_address is distinct from evm_private.zero_address()
    when type in ('create', 'invalid') then value > 0 and (from_address || to_address) is null
    else value > 0
  end

  union all

  select block_number, tx_index, 'does not show where its value went'
  from pg_temp.staged_transactions as tx
  left join (
    select * from pg_temp.staged_traces where trace_address = '{}'
  ) as root using (block_number, tx_index)
  left join pg_temp.staged_receipts as receipt using (block_number, tx_index)
  where block_number in (select block_number from pg_temp.staged_parts where part = 'traces')
    and (tx.value > 0 or root.value > 0)
    and coalesce(root.from_address, evm_private.zero_address()) = evm_private.zero_address()
    and (root.from_address, root.value) is distinct from (tx.from_address, tx.value)
    and not coalesce(root.to_address = evm_private.bootloader() and root.subtraces > 0, false)
    and not coalesce(root.reverted, not receipt.success, receipt.tx_hash is null
      and block_number in (select block_number from pg_temp.staged_parts where part = 'receipts'))
$$;

comment on function evm_private.unclear_moves is
  'The staged transactions in which value may have moved in a way that gives no transfer.';

create or replace function evm_private.check_moves(chain_id bigint, demands evm_private.demand[])
returns bigint[]
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  moving constant int8multirange := (
    select range_agg(demand.fetched + demand.reloaded)
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.chain_datasets as dataset
      on dataset.chain_id = matcher.chain_id
      and dataset.name = any (matcher.root || matcher.includes)
    where matcher.chain_id = check_moves.chain_id
      and (dataset.name in ('native_transfers', 'top_level_transfers')
        or dataset.name = 'native_balances' and 'traces' = any (dataset.parts)));
  unclear record;
  undecided bigint[] := '{}';
begin
  for unclear in
    select move.*, move.block_number in (
      select block_number from pg_temp.staged_parts where part = 'receipts') as has_receipts
    from evm_private.unclear_moves() as move
    where moving is not null and move.block_number <@ moving
  loop
    if unclear.has_receipts then
      perform evm_private.refuse_reply(unclear.block_number, format(
        'the trace of transaction %s %s, so its transfers are not known. Use a newer node or '
        'another tracer, or the dataset traces', unclear.tx_index, unclear.fault));
    end if;
    undecided := undecided || unclear.block_number;
  end loop;
  return undecided;
end;
$$;

comment on function evm_private.check_moves(bigint, evm_private.demand[]) is
  'Raises if a demand derives transfers from frames that do not say what they moved. Returns the '
  'blocks in which that depends on receipts that are not staged: a failure moves nothing.';
