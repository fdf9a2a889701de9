-- A repair removes nothing on one answer. Logs must be missing from their block's receipts too,
-- and a second reading of everything must lead to the same removals.

create or replace function evm_private.doubled_blocks(chain_id bigint, block_numbers bigint[])
returns setof bigint
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with log as (
    select distinct block_number, tx_hash, tx_index, log_index, log_fingerprint
    from evm_private.stored_logs($1, $2)
    where tx_hash <> evm_private.zero_word()
  )
  select block_number
  from (
    select
      block_number,
      count(*) over (partition by block_number, tx_hash, log_fingerprint) > 1 as has_twin,
      log_index <= lag(log_index) over (partition by block_number order by tx_index, log_index)
        as falls
    from log
  ) as judged
  group by block_number
  -- Either alone is common: a transaction may repeat a log, and a chain may number them oddly.
  having bool_or(has_twin) and bool_or(falls)
  union
  select block_number from log group by block_number, tx_hash having count(distinct tx_index) > 1;
$$;

comment on function evm_private.doubled_blocks is
  'The blocks among these whose stored rows look as if a log were stored under two numberings.';

create or replace function evm_private.find_removals(
  chain_id bigint, demands evm_private.demand[], stale int8multirange,
  out removals jsonb, out unproven int8multirange
)
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  store record;
  gone jsonb;
  suspect bigint[] := '{}';
  has_logs boolean := false;
begin
  removals := '{}';
  for store in
    select target::text, columns, condition, from_logs,
           format('select %s from %s as source where %s', columns, staged_rows, condition) as fresh
    from evm_private.rows_to_store(demands)
    cross join evm_private.all_columns(target) as columns
    union all
    -- Without raw rows, the decoded ones are all that there is to lose.
    select query.target, query.columns, evm_private.demand_sql(demand.fetched, 'true'),
           matcher.root = 'logs', query.fresh_rows
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    cross join evm_private.decoder_queries(
      case when matcher.root <> 'reads' then subscription end, null, stale, true) as query
    where not matcher.store_raw and demand.fetched && stale
  loop
    execute format(
      $sql$
        select jsonb_object_agg(block_number || ' ' || %1$L, digest)
        from (
          select block_number, sum(hashtextextended(gone::text, 0))::text as digest
          from (
            select %2$s from %1$s as source
            where chain_id = $1 and block_number >= $2 and block_number < $3
              and block_number <@ $4 and (%4$s)
            except
            %3$s
          ) as gone
          group by block_number
        ) as by_block
      $sql$,
      store.target, store.columns, store.fresh, store.condition)
    into gone
    using chain_id, lower(stale), upper(stale), stale;

    removals := removals || coalesce(gone, '{}');
    if store.from_logs then
      suspect := suspect
        || array(select split_part(key, ' ', 1)::bigint from jsonb_object_keys(gone) as key);
      has_logs := true;
    end if;
  end loop;
  if has_logs then
    suspect := suspect || array(
      select evm_private.doubled_blocks(chain_id, evm_private.staged_over_stored(chain_id, stale)));
  end if;

  select coalesce(range_agg(int8range(number, number, '[]')), '{}') into unproven
  from (
    select unnest(suspect)
    except
    select block_number from pg_temp.staged_parts where part in ('receipts', 'skipped')
  ) as lacking (number);
end;
$$;

comment on function evm_private.find_removals is
  'A digest, for each block and table, of the stored rows that this landing would delete or '
  'replace; and the blocks whose logs are in question and whose receipts are not staged.';
