create or replace function evm_private.stored_hashes(chain_id bigint, block_numbers bigint[])
returns table (block_number bigint, hash bytea)
language sql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
  select number, found.hash
  from unnest(block_numbers) as number
  cross join lateral (
    select coalesce(
      (select block.hash from evm.blocks as block
       where (block.chain_id, block.block_number) = (stored_hashes.chain_id, number)),
      (select log.block_hash from evm.logs as log
       where (log.chain_id, log.block_number) = (stored_hashes.chain_id, number) limit 1),
      (select tx.block_hash from evm.transactions as tx
       where (tx.chain_id, tx.block_number) = (stored_hashes.chain_id, number) limit 1)
    ) as hash
    offset 0
  ) as found
  where found.hash is not null;
$$;

comment on function evm_private.stored_hashes is
  'The hash that stored rows give each of these blocks, where any do.';

create or replace function evm_private.check_hashes(chain_id bigint, stale int8multirange)
returns bigint[]
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  numbers bigint[];
  hashes bytea[];
  conflict record;
  replaced bigint[];
begin
  select array_agg(block_number), array_agg(hash) into numbers, hashes
  from (
    select block_number, hash from pg_temp.staged_blocks
    union
    -- If that height was skipped, nothing else claims it.
    select block_number - 1, parent_hash from pg_temp.staged_blocks where block_number > 0
    union
    select block_number, block_hash from pg_temp.staged_transactions group by 1, 2
    union
    select block_number, block_hash from pg_temp.staged_logs group by 1, 2
    union
    select block_number, block_hash from pg_temp.staged_parts where block_hash is not null
  ) as claimed;

  select claim.number, min(evm.hex(claim.hash)) as one, max(evm.hex(claim.hash)) as other
  into conflict
  from unnest(numbers, hashes) as claim (number, hash)
  group by claim.number
  having count(*) > 1
  order by claim.number
  limit 1;
  if found then
    raise exception 'block %: the node''s replies disagree about its hash (% and %)',
      conflict.number, conflict.one, conflict.other
      using errcode = 'EV001';
  end if;

  select claim.number, evm.hex(claim.hash) as one, evm.hex(recent.hash) as other
  into conflict
  from unnest(numbers, hashes) as claim (number, hash)
  join evm_private.recent_blocks as recent on recent.block_number = claim.number
  where recent.chain_id = check_hashes.chain_id
    and recent.block_number between (select min(number) from unnest(numbers) as number)
                                and (select max(number) from unnest(numbers) as number)
    and recent.hash <> claim.hash
  limit 1;
  if found then
    raise exception 'block %: the reply is from block %, but the head descends from %',
      conflict.number, conflict.one, conflict.other
      using errcode = 'EV002';
  end if;

  select array_agg(claim.number order by claim.number) into replaced
  from unnest(numbers, hashes) as claim (number, hash)
  join evm_private.stored_hashes(chain_id, numbers) as stored on stored.block_number = claim.number
  where stored.hash <> claim.hash;

  perform evm_private.refuse_reply(number, format(
    'its hash differs from that of its stored rows. If those are wrong, '
    'call evm.reindex for it, or evm.rollback(%s, %s)', chain_id, number - 1))
  from unnest(replaced) as number
  where not number <@ stale;
  return replaced;
end;
$$;

comment on function evm_private.check_hashes is
  'Raises unless every staged block has one hash, its child''s parent hash, and the one known for '
  'it. Returns the blocks under reindex whose stored rows are of another fork.';

create or replace function evm_private.refuse_reply(block_number bigint, reason text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  raise exception 'block %: %', block_number, reason using errcode = 'EV001';
end;
$$;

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

  perform evm_private.refuse_reply(block.block_number, 'its bloom shows logs, but its receipts have none')
  from pg_temp.staged_blocks as block
  where not lenient
    and bit_count(block.logs_bloom) > 0
    and block.transaction_count > 0
    and block.block_number in (select block_number from pg_temp.staged_parts where part = 'receipts')
    and not exists (select from pg_temp.staged_logs as log where log.block_number = block.block_number);

  perform evm_private.refuse_reply(block_number, format(
    'a %s names transaction %s, which is not at index %s', item.kind, evm.hex(item.tx_hash), tx_index))
  from (
    select 'log' as kind, block_number, tx_index, tx_hash from pg_temp.staged_logs
    union all
    select 'trace', block_number, tx_index, tx_hash from pg_temp.staged_traces
    union all
    select 'state diff', block_number, tx_index, tx_hash from pg_temp.staged_state_diffs
  ) as item
  join pg_temp.staged_transactions as tx using (block_number, tx_index)
  where item.tx_hash <> tx.tx_hash and item.tx_hash <> no_hash;

  if not exists (select from pg_temp.staged_parts where part = 'traces') then
    return;
  end if;

  perform evm_private.refuse_reply(block_number, format('the trace of transaction %s %s', tx_index, fault))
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
