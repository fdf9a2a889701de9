create or replace function evm_private.whole_blocks(stored evm_private.stored[], datasets text[])
returns int8multirange
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(range_intersect_agg(whole.blocks), '{}')
  from unnest(datasets) as dataset
  cross join lateral (
    select coalesce(range_agg(entry.blocks), '{}') as blocks
    from unnest(stored) as entry
    where entry.filter = '{}'
      and (entry.root = dataset or entry.root = 'blocks' and dataset = any (entry.includes))
  ) as whole;
$$;

comment on function evm_private.whole_blocks is
  'The blocks of which every row of all these datasets is stored.';

create or replace function evm_private.raw_tables(matcher evm_private.matchers)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array_agg(distinct raw_table)
  from evm_private.chain_datasets as dataset
  cross join unnest(dataset.raw_tables) as raw_table
  where dataset.chain_id = matcher.chain_id
    and dataset.name = any (matcher.root || matcher.includes);
$$;

comment on function evm_private.raw_tables is
  'The raw tables from which a matcher''s dataset and its includes can be derived again.';

create or replace function evm_private.plan_demands(
  chain_id bigint, blocks int8range, subscriptions text[], stored evm_private.stored[]
)
returns setof evm_private.demand
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
    select
      matcher.subscription,
      matcher.version,
      (select coalesce(max(catch_up.version), 0) from evm_private.catch_ups as catch_up
       where catch_up.subscription = matcher.subscription),
      todo.blocks,
      todo.blocks - ready.blocks - raw.blocks - matches.blocks,
      raw.blocks,
      matches.blocks,
      todo.blocks <@ progress.covered,
      '{}'::int8multirange
    from evm_private.matchers as matcher
    join evm_private.progress as progress using (subscription)
    join evm_private.coverage as coverage using (subscription)
    cross join lateral (
      select coverage.wanted * int8multirange(plan_demands.blocks) - coverage.covered
    ) as todo (blocks)
    cross join lateral (
      select case when cardinality(stored) > 0 then todo.blocks - progress.stale else '{}' end
    ) as trusted (blocks)
    cross join lateral (
      select
        coalesce(range_agg(entry.blocks) filter (where entry.includes @> matcher.includes), '{}'),
        coalesce(range_agg(entry.blocks) filter (where entry.root = 'logs'), '{}')
      from unnest(stored) as entry
      where entry.root = matcher.root and evm_private.filter_covers(entry.filter, matcher.filter)
    ) as alike (with_includes, logs)
    -- Everything is stored already, and needs only decoding.
    cross join lateral (
      select case
        when isempty(trusted.blocks) then '{}'
        else trusted.blocks * (
          alike.with_includes + evm_private.whole_blocks(stored, matcher.root || matcher.includes))
      end
    ) as ready (blocks)
    -- What it is derived from is stored.
    cross join lateral (
      select case
        when isempty(trusted.blocks) then '{}'
        else (trusted.blocks - ready.blocks)
          * evm_private.whole_blocks(stored, evm_private.raw_tables(matcher))
      end
    ) as raw (blocks)
    -- The matching logs are stored, but not all that they include.
    cross join lateral (
      select (trusted.blocks - ready.blocks - raw.blocks) * alike.logs
    ) as matches (blocks)
    where matcher.chain_id = plan_demands.chain_id
      and matcher.subscription = any (subscriptions)
      and not isempty(todo.blocks);
end;
$$;

comment on function evm_private.plan_demands is
  'A demand for each of these subscriptions that lacks blocks in the range. Its `blocks` are split '
  'into those to be `fetched`, those `reloaded` from stored raw rows, and those whose matching '
  'logs are stored without their includes (`reloaded_matches`). The rest need only decoding.';

create or replace function evm_private.ready_demands(demands evm_private.demand[])
returns evm_private.demand[]
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  return array(
    select row(
      demand.subscription, demand.version,
      -- Members that the search left out get these blocks as a catch-up.
      least(demand.list_version, case when kept.blocks && found.clear then search.version end),
      kept.blocks, demand.fetched * kept.blocks - found.clear, demand.reloaded * kept.blocks,
      demand.reloaded_matches * kept.blocks, kept.blocks <@ progress.covered,
      demand.fetched * kept.blocks * found.clear)::evm_private.demand
    from unnest(demands) as demand
    join evm_private.progress as progress using (subscription)
    left join evm_private.search_states as search using (subscription)
    left join evm_private.awaited_matches as awaited using (subscription)
    cross join lateral (
      select demand.blocks - coalesce(search.unsearched, awaited.blocks, '{}'),
             coalesce(search.clear, '{}')
    ) as found (blocks, clear)
    -- Only a catch-up can count on what holds for new members alone. The rest is for another job.
    cross join lateral (
      select case when found.blocks <@ progress.covered then found.blocks
        else found.blocks - coalesce(search.clear - search.clear_for_all, '{}') end
    ) as kept (blocks)
    where not isempty(kept.blocks));
end;
$$;

comment on function evm_private.ready_demands is
  'These demands without the blocks that await a search or the matches that reads follow, and '
  'fetching none that a search has found `clear`.';

create or replace function evm_private.replay_limit(chain_id bigint, demands evm_private.demand[])
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set enable_seqscan = off
set jit = off
as $$
declare
  most_rows constant integer := 50000;
  replay record;
  earliest bigint;
begin
  for replay in
    select dataset.table_name, range_merge(range_agg(reread.blocks)) as blocks
    from unnest(demands) as demand
    join evm_private.matchers as matcher using (subscription)
    join evm_private.progress as progress using (subscription)
    cross join lateral (
      select demand.blocks - demand.fetched + demand.blocks * progress.stale
    ) as reread (blocks)
    join evm_private.datasets as dataset
      on dataset.name = matcher.root
      or not isempty(demand.reloaded) and dataset.name = any (evm_private.raw_tables(matcher))
    where not isempty(reread.blocks)
    group by dataset.table_name
  loop
    earliest := least(earliest, evm_private.overflow_block(
      format('evm.%I', replay.table_name), chain_id, replay.blocks, most_rows));
  end loop;
  return earliest;
end;
$$;

comment on function evm_private.replay_limit is
  'The block at which a job must stop so that it reads only about 50,000 stored rows of any table. '
  'NULL if its whole range has fewer.';

create or replace function evm_private.current_demands(plan jsonb, through bigint)
returns evm_private.demand[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(array_agg(row(
    demand.subscription, demand.version, demand.list_version, demand.blocks * still.blocks,
    demand.fetched * still.blocks, demand.reloaded * still.blocks,
    demand.reloaded_matches * still.blocks, demand.catches_up, demand.clear * still.blocks
  )::evm_private.demand order by demand.subscription), '{}')
  from jsonb_populate_recordset(null::evm_private.demand, plan -> 'demands') as demand
  join evm_private.matchers as matcher using (subscription, version)
  join evm_private.progress as progress using (subscription)
  cross join lateral (
    select progress.wanted * evm_private.blocks_between(0, through)
  ) as still (blocks)
  where demand.blocks && still.blocks
    -- A catch-up brings the rows of new members alone, which cannot cover a block.
    and (not demand.catches_up or demand.blocks * still.blocks <@ progress.covered)
    -- A reindex would delete the stored rows of a member that its plan did not know.
    and not (demand.fetched && progress.stale and exists (
      select from evm_private.catch_ups as catch_up
      where catch_up.subscription = demand.subscription
        and catch_up.version > demand.list_version
        and catch_up.from_block <= through))
    -- After this long, the record of a list's additions since the plan may be gone.
    and (matcher.watchlist is null
      or (plan ->> 'planned_at')::timestamptz > now() - interval '10 minutes');
$$;

comment on function evm_private.current_demands is
  'The demands of a plan that may still land, cut to the blocks up to `through` that are still '
  'wanted. One is left out if its matcher has a new version, or if the plan''s knowledge of its '
  'watchlist is too old.';
