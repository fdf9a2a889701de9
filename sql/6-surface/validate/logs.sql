create or replace function evm_private.missing_log_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with whole as materialized (
    select evm_private.whole_blocks(stored, '{logs}') as logs,
           evm_private.whole_blocks(stored, '{receipts}') as receipts
    from evm_private.stored_in($1, $2) as stored
  ),
  tally as (
    select block_number, count(distinct (log_index, log_fingerprint)) as logs,
           max(log_index) + 1 as numbered, count(distinct item) as items
    from evm.logs as log
    cross join unnest(array[address, topic0, topic1, topic2, topic3]) as item
    where log.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
      and block_number <@ (select logs from whole)
    group by block_number
  ),
  receipt_count as (
    select block_number, count(*) as receipts from evm.receipts as receipt
    where receipt.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    group by block_number
  )
  select block_number, null, 'evm.logs', 'count', format(
    'it has %s logs, but %s', coalesce(tally.logs, 0),
    case when sign.in_bloom then 'its header''s bloom shows more'
      else format('they are numbered up to %s', numbered - 1) end)
  from evm.blocks as block
  join evm.chains as chain using (chain_id)
  join whole on whole.logs @> block.block_number
  left join tally using (block_number)
  left join receipt_count using (block_number)
  cross join lateral (
    -- An address or a topic sets at most three bits.
    select evm_private.bloom_shows_logs(block.logs_bloom) and block.transaction_count > 0
      and bit_count(block.logs_bloom) > 3 * coalesce(items, 0)
  ) as sign (in_bloom)
  where block.chain_id = $1 and block.block_number >= lower($2) and block.block_number < upper($2)
    and case
      when chain.trust_bloom then sign.in_bloom or numbered > tally.logs
      -- These blooms may have bits of logs that were undone, so a receipt must be missing too.
      when chain.receipts_optional then sign.in_bloom and whole.receipts @> block.block_number
        and coalesce(receipt_count.receipts, 0) < block.transaction_count
      else sign.in_bloom
    end;
$$;

comment on function evm_private.missing_log_findings is
  'Blocks whose logs should all be stored, and are fewer than their header or their numbers show.';

create or replace function evm_private.doubled_log_findings(chain_id bigint, blocks int8range)
returns setof evm_private.finding
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select block_number, null, null, 'log_numbering',
         'its logs are numbered in two ways, so some may be stored twice'
  from evm_private.doubled_blocks($1, array(
    select block_number from evm.logs as log
    where log.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    union
    select block_number from evm.token_transfers as transfer
    where transfer.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
    union
    select block_number from evm.balance_diffs as diff
    where diff.chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
  )) as block_number;
$$;
