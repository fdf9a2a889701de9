create or replace function evm_private.rows_to_store(demands evm_private.demand[])
returns table (target regclass, staged_rows text, condition text, from_logs boolean)
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
    with demanded as (
      select matcher, matcher.root, matcher.store_raw, matcher.kept_includes as includes,
             evm_private.staged_blocks_of(demand) as blocks
      from unnest(demands) as demand
      join evm_private.matchers as matcher using (subscription)
      where not isempty(evm_private.staged_blocks_of(demand))
    ),
    reason (dataset, condition) as (
      select root, evm_private.match_sql(matcher, demanded.blocks) from demanded where store_raw
      union
      select dataset.name, evm_private.demand_sql(demanded.blocks, dataset.scope)
      from demanded
      join evm_private.datasets as dataset on dataset.name = any (demanded.includes)
      where demanded.root = 'blocks'
      union
      select dataset.name, format(
        '(%s and (%s) in (
           select %s from pg_temp.staged_matches as source where %L = any (includes)))',
        dataset.scope, key.columns, key.columns, dataset.name)
      from demanded
      join evm_private.datasets as dataset on dataset.name = any (demanded.includes)
      cross join lateral (
        select 'source.block_number'
          || case when dataset.has_transaction then ', source.tx_index' else '' end
      ) as key (columns)
      where demanded.root <> 'blocks'
    )
    select
      format('evm.%I', dataset.table_name)::regclass,
      dataset.staged_rows,
      string_agg(reason.condition, ' or '),
      bool_or(dataset.parts is null)
    from reason
    join evm_private.datasets as dataset on dataset.name = reason.dataset
    group by dataset.table_name, dataset.staged_rows
    order by dataset.table_name;
end;
$$;

comment on function evm_private.rows_to_store is
  'For each table that the demands write: where its rows are staged, and SQL for whether one, '
  'called source, is matched or included. Call find_matches first.';

create or replace function evm_private.store_staged(
  chain_id bigint, blocks int8range, demands evm_private.demand[], stale int8multirange
)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
-- Staging has no statistics, and a nested loop over two misjudged sets never ends.
set enable_nestloop = off
as $$
declare
  store record;
  written bigint := 0;
begin
  for store in select * from evm_private.rows_to_store(demands) loop
    written := written + (
      select inserted
      from evm_private.all_columns(store.target) as columns
      cross join evm_private.write_rows(
        store.target,
        columns,
        format('select %s from %s as source where %s', columns, store.staged_rows, store.condition),
        chain_id,
        blocks,
        case when not isempty(stale) then format(
          'source.block_number <@ %L::int8multirange and (%s)', stale, store.condition) end)
    );
  end loop;
  return written;
end;
$$;

comment on function evm_private.store_staged is
  'Copies what the demands match or include from staging to the data tables, deriving as it goes. '
  'In stale blocks it replaces the stored rows. Returns the rows inserted. Claim the range first.';
