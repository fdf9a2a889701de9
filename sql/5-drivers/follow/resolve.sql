create or replace view evm_private.due_starts as
select progress.subscription, progress.chain_id, state.head_block, starts.here as starts_here
from evm_private.progress as progress
join evm.subscriptions as config on config.name = progress.subscription
join evm_private.chain_state as state on state.chain_id = progress.chain_id
-- A start above the head was the head of a chain that has since been reset.
cross join lateral (
  select config.from_block is null and config.from_time is null
    and coalesce(progress.from_block > state.head_block, true)
) as starts (here)
where config.enabled and state.head_block is not null and (starts.here
  or progress.from_block is not null and progress.to_block is null
    and config.to_time >= state.head_time
    and not progress.wanted + progress.pruned
      @> evm_private.blocks_between(progress.from_block, state.head_block));

comment on view evm_private.due_starts is
  'The subscriptions whose start, or whose end so far, is the head and has yet to be set to it.';

create or replace function evm_private.resolve_starts(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  names text[] := array(
    select due.subscription from evm_private.due_starts as due where due.chain_id = $1);
  waiting record;
begin
  if names = '{}' then
    return;
  end if;
  perform evm_private.lock_chain_shared(chain_id);
  names := evm_private.share_subscriptions(names);

  for waiting in select * from evm_private.due_starts as due where due.subscription = any (names)
  loop
    perform evm_private.lock_coverage(chain_id);
    update evm_private.progress as progress
    set from_block = waiting.head_block
    where progress.subscription = waiting.subscription and waiting.starts_here;
    perform evm_private.refresh_wanted(waiting.subscription);
  end loop;
end;
$$;

comment on function evm_private.resolve_starts is
  'Gives the head as first block to subscriptions that name no start, and extends to the head '
  'those whose to_time still lies ahead.';

create or replace function evm_private.resolve_times(chain_id bigint, sightings jsonb)
returns bigint[]
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  names constant text[] := array(
    select due.subscription from evm_private.due_times as due where due.chain_id = $1);
  search record;
  ask bigint[] := '{}';
begin
  perform evm_private.await_subscriptions(names);
  for search in
    with seen as (
      select * from evm_private.headers(sightings)
    )
    select due.subscription, due.is_start, due.moment, bounds.*, probe.number
    from evm_private.due_times as due
    join evm_private.chain_state as state using (chain_id)
    -- The last block seen before the moment, and the first after it. An end includes its moment.
    cross join lateral (
      select
        coalesce(max(seen.block_number) filter (where not side.later), -1) as earlier_block,
        coalesce(min(seen.block_number) filter (where side.later), state.head_block) as later_block
      from seen
      cross join lateral (
        -- A node forgets its oldest blocks first, so one that it does not give counts as earlier.
        select case when due.is_start then seen.block_time >= due.moment
                    else seen.block_time > due.moment end is true
      ) as side (later)
      where not seen.skipped
    ) as bounds
    left join lateral (
      select number
      from generate_series(
        greatest((earlier_block + later_block) / 2 - 64, earlier_block + 1),
        least((earlier_block + later_block) / 2 + 64, later_block - 1)) as number
      where number not in (select block_number from seen)
      order by abs(number - (earlier_block + later_block) / 2)
      limit 1
    ) as probe on true
    where due.chain_id = resolve_times.chain_id and due.subscription = any (names)
  loop
    if search.number is not null then
      ask := ask || search.number;
      continue;
    elsif search.earlier_block in (
      select block_number from evm_private.headers(sightings) where block_time is null
    ) then
      raise exception 'cannot find the block of %: the node does not give block %',
        search.moment, search.earlier_block
        using hint = 'Add an endpoint that has that history, or give a block number instead.';
    end if;

    perform evm_private.lock_coverage(chain_id);
    update evm_private.progress as progress
    set
      from_block = case when search.is_start then search.later_block else progress.from_block end,
      to_block = case when search.is_start then progress.to_block else search.earlier_block end
    where progress.subscription = search.subscription;
    perform evm_private.refresh_wanted(search.subscription);
  end loop;
  return array(select distinct unnest(ask));
end;
$$;

comment on function evm_private.resolve_times is
  'Searches by bisection for the block of each due from_time and to_time, and records those that '
  'the sightings decide. Returns the heights to ask for next, which is none once all are found.';
