create or replace function evm_private.evict_blocks(
  chain_id bigint, blocks int8multirange, datasets text[]
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  dataset record;
  affected text[];
begin
  perform evm_private.share_all_subscriptions(chain_id);
  for dataset in select * from evm_private.datasets as known where known.name = any (datasets) loop
    execute format(
      'delete from evm.%I as source
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
         and block_number <@ $2 and %s',
      dataset.table_name, dataset.scope)
    using chain_id, blocks;
  end loop;

  -- A subscription that was added meanwhile may have planned on the deleted rows.
  perform evm_private.share_all_subscriptions(chain_id);
  affected := array(
    select matcher.subscription from evm_private.matchers as matcher
    where matcher.chain_id = evict_blocks.chain_id
      and (matcher.root || matcher.includes) && datasets
  );

  perform evm_private.lock_coverage(chain_id);
  perform evm_private.uncover(affected, blocks);
  -- A subscription to reads would otherwise keep the answers that it has.
  update evm_private.progress as progress
  set stale = progress.stale + evict_blocks.blocks * progress.wanted
  from evm_private.matchers as matcher
  where matcher.subscription = progress.subscription
    and matcher.subscription = any (affected) and matcher.root = 'reads';
  perform evm_private.forget_leftovers(chain_id, blocks);
  -- Plans that counted on these rows, this one included, must be made again.
  update evm_private.matchers as matcher
  set version = nextval('evm_private.versions')
  where matcher.subscription = any (affected);
end;
$$;

comment on function evm_private.evict_blocks is
  'Deletes all rows of these datasets in these blocks, and has every subscription that stores one '
  'of them fetch the blocks again. Claim the range first.';

create or replace function evm_private.staged_dialects()
returns table (dialect text, blocks int8multirange)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select dialect, range_agg(int8range(block_number, block_number, '[]'))
  from pg_temp.staged_parts
  where part = 'traces' and dialect is not null
  group by dialect;
$$;

comment on function evm_private.staged_dialects is
  'For each tracer, the blocks whose staged traces came from it.';

create or replace function evm_private.evict_former_rules(
  chain_id bigint, demands evm_private.demand[]
)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  evicted int8multirange;
begin
  -- Each eviction voids the plans under way, so it takes in the blocks that they will come to.
  select range_agg(former.blocks * (derived.blocks + case when isempty(demand.clear)
    then (progress.wanted - progress.covered)
      * evm_private.blocks_between(lower(derived.blocks), lower(derived.blocks) + 100000)
    else '{}' end))
  into evicted
  from evm_private.former_rules as former
  cross join unnest(demands) as demand
  join evm_private.matchers as matcher using (subscription)
  join evm_private.progress as progress using (subscription)
  cross join lateral (select demand.fetched + demand.reloaded + demand.reloaded_matches)
    as derived (blocks)
  where former.chain_id = $1 and former.blocks && derived.blocks
    and 'native_balances' = any (matcher.root || matcher.includes);
  if evicted is null then
    return false;
  end if;

  -- A landing there may count on the stored rows. Claims grow only upwards, so none deadlock.
  perform evm_private.claim_range($1, range_merge(evicted));
  -- Another landing may have evicted some of them meanwhile, and a third stored them anew.
  select former.blocks * evicted into evicted
  from evm_private.former_rules as former where former.chain_id = $1 for update;
  update evm_private.former_rules as former
  set blocks = former.blocks - evicted
  where former.chain_id = $1;
  perform evm_private.evict_blocks($1, evicted, '{native_balances}') where not isempty(evicted);
  return true;
end;
$$;

comment on function evm_private.evict_former_rules is
  'Evicts native diffs of the chain''s former rules where the demands would store new ones, since '
  'the two would add up. If it returns true, the landing must store nothing.';

create or replace function evm_private.evict_conflicts(
  chain_id bigint, blocks int8range, forked bigint[]
)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  other_fork constant int8multirange := (
    select range_agg(int8range(number, number, '[]')) * int8multirange(blocks)
    from unnest(forked) as number
  );
  other_dialect constant int8multirange := (
    select range_agg(staged.blocks * stored.blocks) * int8multirange(evict_conflicts.blocks)
    from evm_private.staged_dialects() as staged
    join evm_private.trace_dialects as stored on stored.dialect <> staged.dialect
    where stored.chain_id = evict_conflicts.chain_id
  );
begin
  if not isempty(other_fork) then
    perform evm_private.evict_blocks(
      chain_id, other_fork, array(select name from evm_private.datasets));
    return true;
  elsif not isempty(other_dialect) then
    perform evm_private.evict_blocks(chain_id, other_dialect, array(
      select name from evm_private.datasets
      where 'traces' = any (parts) or name = 'top_level_transfers'));
    update evm_private.trace_dialects as stored
    set blocks = stored.blocks - other_dialect
    where stored.chain_id = evict_conflicts.chain_id;
    return true;
  end if;
  return false;
end;
$$;

comment on function evm_private.evict_conflicts is
  'Evicts stored blocks that are of another fork or another tracer than the staged ones. If it '
  'returns true, it has voided the plan too, and the landing must store nothing.';
