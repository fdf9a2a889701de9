create or replace function evm_private.correct_stored_logs(chain_id bigint, over_stored bigint[])
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  corrections jsonb;
  corrected int8multirange;
  relation text;
begin
  with stored as materialized (
    select distinct * from evm_private.stored_logs(correct_stored_logs.chain_id, over_stored)
  ),
  wrong as (
    select stored.*, listed.indexes[1] as right_index
    from stored
    join (
      select block_number, tx_hash, array_agg(tx_index order by tx_index) as indexes
      from pg_temp.staged_transactions
      group by block_number, tx_hash
    ) as listed using (block_number, tx_hash)
    where stored.tx_index <> all (listed.indexes) and tx_hash <> evm_private.zero_word()
  ),
  contents as (
    select block_number, tx_hash, address,
           evm_private.log_bytes(address, topic0, topic1, topic2, topic3, data) as content
    from pg_temp.staged_logs
    where block_number in (select block_number from wrong)
    union
    select block_number, tx_hash, address,
           evm_private.log_bytes(address, topic0, topic1, topic2, topic3, data)
    from evm.logs as log
    where log.chain_id = correct_stored_logs.chain_id
      and block_number = any (array(select distinct block_number from wrong))
  ),
  correction as (
    select block_number, log_index, log_fingerprint, right_index,
           evm_private.log_fingerprint(right_index, tx_hash, content) as right_fingerprint
    from wrong
    join contents using (block_number, tx_hash, address)
    where log_fingerprint = evm_private.log_fingerprint(tx_index, tx_hash, content)
  )
  select jsonb_agg(correction), range_agg(int8range(block_number, block_number, '[]'))
  into corrections, corrected
  from correction
  -- A log that is stored both ways needs evm.reindex.
  where (block_number, log_index, right_fingerprint) not in (
    select block_number, log_index, log_fingerprint from stored);

  if corrections is null then
    return;
  end if;

  perform evm_private.share_all_subscriptions(chain_id);
  perform evm_private.note_changed_rows(
    evm_private.subscriptions_on(chain_id), chain_id, corrected);
  for relation in
    select unnest('{evm.logs,evm.token_transfers,evm.balance_diffs,evm.decode_failures}'::text[])
    union all
    select format('evm_decoded.%I', decoder.table_name)
    from evm_private.decoders as decoder
    join evm_private.matchers as matcher using (subscription)
    join evm_private.progress as progress using (subscription)
    where matcher.chain_id = correct_stored_logs.chain_id and matcher.root = 'logs'
      and (progress.covered + progress.dirty) && corrected
  loop
    continue when to_regclass(relation) is null;
    execute format(
      'update %s as stored
       set tx_index = right_index, log_fingerprint = right_fingerprint %s
       from jsonb_to_recordset($3) as correction (
         block_number bigint, log_index bigint, log_fingerprint integer,
         right_index bigint, right_fingerprint integer)
       where stored.chain_id = $1
         and stored.block_number >= lower($2) and stored.block_number < upper($2)
         and (stored.block_number, stored.log_index, stored.log_fingerprint)
           = (correction.block_number, correction.log_index, correction.log_fingerprint)',
      relation,
      case relation when 'evm.balance_diffs'
        then ', diff_index = evm_private.diff_index(right_index, ''log'', diff_index)' end)
    using chain_id, corrected, corrections;
  end loop;
end;
$$;

comment on function evm_private.correct_stored_logs is
  'Gives the rows of stored logs the tx_index that the staged body has for their hash. They may '
  'have been stored without a body, with the index that eth_getLogs gave. Claim the range first.';
