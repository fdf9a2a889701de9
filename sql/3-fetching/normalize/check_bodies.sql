create or replace function evm_private.bloom_shows_logs(bloom bytea)
returns boolean
language sql immutable parallel safe
return bit_count(bloom) between 1 and 2047;

comment on function evm_private.bloom_shows_logs is
  'False also for all ones, with which a chain that keeps no bloom may fill it.';

create or replace function evm_private.check_bodies(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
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
      tx_index, evm.hex(receipt.tx_hash))
  end)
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
    and evm_private.bloom_shows_logs(block.logs_bloom)
    and block.transaction_count > 0
    and block.block_number in (
      select block_number from pg_temp.staged_parts where part = 'receipts')
    and not exists (
      select from pg_temp.staged_logs as log where log.block_number = block.block_number);

  -- Where the bloom covers every log there are no system logs, so this one is made up.
  perform evm_private.refuse_reply(block_number, format(
    'a log names transaction %s, which is not in the block', evm.hex(tx_hash)))
  from pg_temp.staged_logs as log
  where (select chain.trust_bloom from evm.chains as chain where chain.chain_id = $1)
    and log.listing = 0 and tx_hash not in (evm_private.zero_word(), block_hash)
    and block_number in (select block_number from pg_temp.staged_parts where part = 'receipts')
    and not exists (
      select from pg_temp.staged_transactions as tx
      where (tx.block_number, tx.tx_hash) = (log.block_number, log.tx_hash));
end;
$$;

comment on function evm_private.check_bodies is
  'Raises unless staged receipts and logs agree with their block''s body.';
