create or replace function evm_private.demand_sql(blocks int8multirange, predicate text)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select format('(source.block_number <@ %L::int8multirange and %s)', blocks, predicate);
$$;

comment on function evm_private.demand_sql is
  'SQL for whether the row called source is in these blocks and meets the predicate.';

create or replace function evm_private.match_sql(
  matcher evm_private.matchers, blocks int8multirange
)
returns text
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.demand_sql(blocks, concat_ws(
    ' and ', matcher.unlisted_predicate, evm_private.membership_sql(matcher, blocks)));
$$;

comment on function evm_private.match_sql is
  'SQL for whether a row is in these blocks and meets the matcher''s predicate.';

create or replace function evm_private.find_matches(
  chain_id bigint, demands evm_private.demand[], lacks_times boolean
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  search record;
begin
  for search in
    select
      dataset.staged_rows,
      dataset.has_transaction,
      matcher.includes,
      string_agg(
        evm_private.match_sql(matcher, evm_private.staged_blocks_of(demand)), ' or '
      ) as condition
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.datasets as dataset on dataset.name = matcher.root
    where matcher.root <> 'blocks'
      and (cardinality(matcher.includes) > 0 or lacks_times and dataset.parts is null)
    group by dataset.staged_rows, dataset.has_transaction, matcher.includes
  loop
    perform evm_private.open_staging('{matches}');
    execute format(
      'insert into pg_temp.staged_matches (includes, block_number, tx_index)
       select $2, *
       from (select distinct source.block_number, %s from %s as source where %s) as found',
      case when search.has_transaction then 'source.tx_index' else 'null::bigint' end,
      search.staged_rows, search.condition)
    using chain_id, search.includes;
  end loop;
end;
$$;

comment on function evm_private.find_matches is
  'Fills pg_temp.staged_matches with the staged matches that need more than their own row: their '
  'includes, or their block''s time.';

create or replace function evm_private.stage_calls(chain_id bigint, demands evm_private.demand[])
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
declare
  reads constant evm_private.demand[] := array(
    select demand from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    where matcher.root = 'reads');
  unanswered evm_private.call[];
begin
  if reads = '{}' then
    return '[]';
  end if;

  perform evm_private.open_staging('{calls}');
  with wanted as materialized (
    select call.*
    from unnest(reads) as demand, evm_private.wanted_calls(demand, demand.blocks) as call
  ),
  staged as (
    insert into pg_temp.staged_calls (table_name, block_number, address, input)
    select table_name, block_number, address, input from wanted
  )
  select array_agg(row(block_number, wanted.block_time, address, input, is_view)::evm_private.call)
  into unanswered
  from wanted
  left join pg_temp.staged_reads as read using (block_number, address, input)
  where not is_answered and read.reverted is null
    and block_number not in (select block_number from pg_temp.staged_parts where part = 'skipped');
  return evm_private.read_steps(chain_id, unanswered);
end;
$$;

comment on function evm_private.stage_calls is
  'Fills pg_temp.staged_calls with what the demands for reads want now, which may be more than '
  'when they were planned. Returns the steps for the calls that have no answer yet.';

create or replace function evm_private.further_steps(chain_id bigint)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_nestloop = off
as $$
#variable_conflict use_column
begin
  if not exists (select from pg_temp.staged_matches) then
    return null;
  end if;

  return (
    with matched as (
      select includes, array_agg(distinct block_number) as block_numbers
      from pg_temp.staged_matches
      group by includes
    ),
    lacking as (
      select unnest(block_numbers) as block_number, part
      from matched
      cross join unnest(evm_private.parts_to_include(chain_id, includes)) as part
      union
      (select block_number, 'header' from pg_temp.staged_logs where block_time is null
       intersect
       select block_number, 'header' from pg_temp.staged_matches)
      except
      select block_number, part from pg_temp.staged_parts
    ),
    alike as (
      select parts, range_agg(int8range(block_number, block_number, '[]')) as blocks
      from (
        select block_number, array_agg(part order by part) as parts
        from lacking group by block_number
      ) as by_block
      group by parts
    )
    select jsonb_agg(step) from alike, evm_private.block_steps(chain_id, parts, blocks) as step
  );
end;
$$;

comment on function evm_private.further_steps is
  'What the runner has still to read for the matched blocks; NULL if nothing.';
