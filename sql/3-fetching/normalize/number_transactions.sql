create or replace function evm_private.number_transactions(chain_id bigint, over_stored bigint[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  -- A sound node's numbers all agree, which costs a quarter as much to see as to make sure of.
  if cardinality(over_stored) = 0 and not exists (
    select from (
      select block_number, tx_index, tx_hash from pg_temp.staged_receipts
      union all
      select block_number, tx_index, tx_hash from pg_temp.staged_logs
    ) as named
    left join pg_temp.staged_transactions as tx using (block_number, tx_index)
    where tx.tx_hash is distinct from named.tx_hash
    union all
    select from pg_temp.staged_receipts group by block_number, tx_index having count(*) > 1
    offset 0
  ) then
    return;
  end if;

  update pg_temp.staged_receipts as receipt
  set tx_index = listed.indexes[1]
  from (
    select block_number, tx_hash, array_agg(tx_index order by tx_index) as indexes
    from pg_temp.staged_transactions
    group by block_number, tx_hash
  ) as listed
  where (receipt.block_number, receipt.tx_hash) = (listed.block_number, listed.tx_hash)
    and receipt.tx_index <> all (listed.indexes);

  delete from pg_temp.staged_receipts as repeated
  using pg_temp.staged_receipts as kept
  where (repeated.block_number, repeated.tx_index, repeated.tx_hash)
      = (kept.block_number, kept.tx_index, kept.tx_hash)
    and repeated.ctid > kept.ctid;

  -- The body knows best. Without one, a transaction keeps the number that its stored rows have.
  with known (block_number, tx_hash, tx_index, rank) as (
    select block_number, tx_hash, tx_index, 1 from pg_temp.staged_transactions
    union all
    select block_number, tx_hash, tx_index, 2 from evm.transactions as tx
    where tx.chain_id = number_transactions.chain_id and block_number = any (over_stored)
    union all
    select distinct block_number, tx_hash, tx_index, 3
    from evm_private.stored_logs(number_transactions.chain_id, over_stored)
  ),
  best as (
    select distinct on (block_number, tx_hash)
      block_number, tx_hash, array_agg(tx_index order by tx_index) as indexes
    from known
    where tx_hash <> evm_private.zero_word()
    group by block_number, tx_hash, rank
    order by block_number, tx_hash, rank
  )
  update pg_temp.staged_logs as log
  set
    tx_index = best.indexes[1],
    log_fingerprint = evm_private.log_fingerprint(best.indexes[1], log.tx_hash,
      evm_private.log_bytes(log.address, log.topic0, log.topic1, log.topic2, log.topic3, log.data))
  from best
  where (log.block_number, log.tx_hash) = (best.block_number, best.tx_hash)
    and log.tx_index <> all (best.indexes);
end;
$$;

comment on function evm_private.number_transactions is
  'Gives staged receipts and logs the index of the transaction whose hash they name, whatever '
  'index they came with, and drops repeated receipts. `over_stored` is from staged_over_stored.';

create or replace function evm_private.disputed_blocks(blocks int8range)
returns int8multirange
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
begin
  if not exists (select from pg_temp.staged_parts where part in ('body', 'listing')) then
    return '{}';
  end if;

  return (
    with read as (
      select block_number
      from pg_temp.staged_parts
      where part in ('body', 'listing', 'receipts') and block_number <@ blocks
      group by block_number
      having not bool_or(part = 'receipts')
    )
    select coalesce(range_agg(int8range(block_number, block_number, '[]')), '{}')
    from pg_temp.staged_logs as log
    join read using (block_number)
    left join pg_temp.staged_transactions as tx using (block_number, tx_hash)
    left join (
      select distinct block_number, log_fingerprint, true as is_listed
      from pg_temp.staged_logs where listing > 0
    ) as twin using (block_number, log_fingerprint)
    where log.answer > 0 and twin.is_listed is null and tx.tx_index is null
      -- These say themselves that they belong to no transaction.
      and log.tx_hash not in (evm_private.zero_word(), log.block_hash));
end;
$$;

comment on function evm_private.disputed_blocks is
  'The blocks in which eth_getLogs gave a log that nothing else staged bears out. Only their body '
  'and receipts can tell a system log from a wrong one.';
