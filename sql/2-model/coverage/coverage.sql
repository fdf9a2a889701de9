create or replace view evm_private.coverage as
select
  progress.subscription,
  progress.chain_id,
  progress.wanted,
  complete.covered,
  progress.wanted * evm_private.blocks_between(0, state.handed_over_block)
    - complete.covered as missing
from evm_private.progress as progress
join evm_private.chain_state as state using (chain_id)
left join (
  select subscription, range_agg(blocks) as blocks
  from evm_private.catch_ups
  where not isempty(blocks)
  group by subscription
) as behind using (subscription)
cross join lateral (select progress.covered - coalesce(behind.blocks, '{}') as covered) as complete;

comment on view evm_private.coverage is
  'For each subscription, the blocks that it has `wanted`, those that it has `covered`, and those '
  '`missing` that the follower has handed over to jobs. Unlike progress.covered, `covered` here '
  'leaves out blocks that still await a catch-up.';

create or replace view evm_private.awaited_matches as
select config.name as subscription, source.wanted - source.covered as blocks
from evm.subscriptions as config
join evm_private.coverage as source on source.subscription = config.after_subscription;

comment on view evm_private.awaited_matches is
  'For each subscription to reads that follows another, the blocks that the other still lacks.';

create or replace view evm_private.stored as
select matcher.chain_id, matcher.root, matcher.filter, matcher.includes, coverage.covered as blocks
from evm_private.matchers as matcher
join evm_private.coverage as coverage using (subscription)
where matcher.store_raw
union all
select chain_id, root, filter, includes, blocks
from evm_private.leftovers;

comment on view evm_private.stored is
  'What the data tables are known to hold: in these blocks, every row of the root dataset that '
  'meets the filter, with its includes. Subscriptions and leftovers each give a row.';

create or replace function evm_private.leave_behind(subscription text, blocks int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.leftovers (chain_id, root, filter, includes, blocks)
  select matcher.chain_id, matcher.root, matcher.filter, matcher.includes, coverage.covered * blocks
  from evm_private.matchers as matcher
  join evm_private.coverage as coverage using (subscription)
  where matcher.subscription = leave_behind.subscription and coverage.covered && blocks
    and matcher.store_raw
    -- An older snapshot may lack a new member's catch-up, and would call its rows stored.
    and (matcher.watchlist is null or current_setting('transaction_isolation') ~ 'committed');
$$;

comment on function evm_private.leave_behind is
  'Records what a subscription has covered of these blocks as a leftover, so that others can use '
  'the stored rows without the node. Call it before the subscription is changed or uncovered.';

create or replace function evm_private.uncover(
  subscriptions text[], blocks int8multirange, rows_stay boolean default false
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select case when rows_stay
    then evm_private.doubt_blocks(progress.subscription, progress.covered * blocks)
    else evm_private.note_change(
      progress.subscription, lower((progress.covered + progress.dirty) * blocks - progress.pruned),
      'was edited, reindexed or rolled back')
  end
  from evm_private.progress as progress
  where progress.subscription = any (subscriptions) and progress.covered + progress.dirty && blocks;

  select evm_private.drop_doubts(progress.subscription, progress.dirty * blocks)
  from evm_private.progress as progress
  where progress.subscription = any (subscriptions) and progress.dirty && blocks and not rows_stay;

  update evm_private.progress as progress
  set covered = progress.covered - blocks, dirty = progress.dirty + progress.covered * blocks
  where progress.subscription = any (subscriptions) and progress.covered && blocks;

  update evm_private.catch_ups as catch_up
  set blocks = catch_up.blocks - (uncover.blocks - case when rows_stay
    then evm_private.doubted_blocks(catch_up.subscription) else '{}' end)
  where catch_up.subscription = any (subscriptions) and catch_up.blocks && uncover.blocks;
$$;

comment on function evm_private.uncover is
  'Takes blocks out of the subscriptions'' coverage and catch-ups, so that they are done again if '
  'still wanted. It deletes no rows: blocks that were covered become dirty. Handlers are told at '
  'once, or if the `rows_stay` until then, when a landing changes any. Hold the coverage lock, or '
  'their own locks alone.';

create or replace function evm_private.forget_leftovers(chain_id bigint, blocks int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.leftovers as leftover
  where leftover.chain_id = forget_leftovers.chain_id
    and leftover.blocks <@ forget_leftovers.blocks;

  update evm_private.leftovers as leftover
  set blocks = leftover.blocks - forget_leftovers.blocks
  where leftover.chain_id = forget_leftovers.chain_id
    and leftover.blocks && forget_leftovers.blocks;
$$;

comment on function evm_private.forget_leftovers is
  'Takes these blocks out of the chain''s leftovers, because their rows are gone or may be wrong.';

create or replace function evm_private.first_row_in(subscription text, blocks int8multirange)
returns bigint
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  query constant text := (
    select string_agg(format(
      'select min(block_number) from %s as source
       where chain_id = $1 and block_number >= lower($2) and block_number < upper($2)
         and block_number <@ $2 and %s', source.relation, seen.predicate), ' union all ')
    from evm_private.row_sources(subscription) as source
    cross join lateral (
      select source.predicate
      union all
      select format('block_number <@ %L::int8multirange and %s', doubt.blocks, doubt.predicate)
      from evm_private.handler_doubts as doubt
      where doubt.subscription = $1 and source.predicate <> 'true'
    ) as seen (predicate)
    where exists (select from evm.handlers as handler where $1 = any (handler.subscriptions)));
  progress evm_private.progress;
  first_block bigint;
begin
  select * into progress from evm_private.progress as own where own.subscription = $1;
  if query is not null then
    execute format('select min(block) from (%s) as found (block)', query) into first_block
    using progress.chain_id, blocks - progress.pruned;
  end if;
  return first_block;
end;
$$;

comment on function evm_private.first_row_in is
  'The first of these blocks in which a subscription has a row, or had one before an edit that '
  'has yet to land. NULL unless a handler reads it.';

create or replace function evm_private.refresh_wanted(subscription text)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  now_wanted int8multirange;
  given_up int8multirange;
  chain bigint;
begin
  select progress.chain_id, own.blocks + added.blocks - progress.pruned,
         progress.covered + progress.dirty
  into strict chain, now_wanted, given_up
  from evm_private.progress as progress
  join evm.subscriptions as config on config.name = progress.subscription
  join evm_private.chain_state as state on state.chain_id = progress.chain_id
  cross join lateral (
    select case
      when progress.from_block is null then '{}'
      when progress.to_block is not null or config.to_time is null
        then evm_private.blocks_between(progress.from_block, progress.to_block)
      -- Until to_time has been resolved, the range grows with a head that is not past it.
      when state.head_time <= config.to_time
        then evm_private.blocks_between(progress.from_block, state.head_block)
      else progress.wanted * evm_private.blocks_between(progress.from_block, null)
             * (progress.covered + progress.dirty)
    end as blocks
  ) as own
  cross join lateral (
    select coalesce(range_agg(backfill.blocks), '{}') as blocks
    from evm_private.backfills as backfill
    where backfill.subscription = progress.subscription and backfill.cancelled_at is null
  ) as added
  where progress.subscription = refresh_wanted.subscription;

  given_up := given_up - now_wanted;
  if not isempty(given_up) then
    perform evm_private.leave_behind(subscription, given_up);
    perform evm_private.note_change(
      subscription, evm_private.first_row_in(subscription, given_up), 'gave up its blocks');
    perform evm_private.uncover(array[subscription], given_up, rows_stay => true);
    perform evm_private.delete_decoded(subscription, format(
      'source.chain_id = %L and source.block_number between %L and %L
       and source.block_number <@ %L::int8multirange',
      chain, lower(given_up), upper(given_up) - 1, given_up));
    delete from evm.decode_failures as failure
    where failure.subscription = refresh_wanted.subscription
      and failure.chain_id = chain
      and failure.block_number <@ given_up;
  end if;

  -- No handler has passed the highest block that any subscription has, but one may before this
  -- commits.
  perform evm_private.doubt_blocks(
      progress.subscription, (now_wanted - progress.wanted) * reached.blocks, 'false'),
    evm_private.note_change(
      progress.subscription, lower(now_wanted - progress.wanted - reached.blocks), 'gained blocks'),
    evm_private.drop_doubts(progress.subscription, progress.wanted - now_wanted),
    evm_private.note_changed_rows(
      array[progress.subscription], chain, progress.wanted - now_wanted - progress.pruned)
  from evm_private.progress as progress
  cross join lateral (
    select evm_private.blocks_between(0, coalesce(max(upper(other.covered + other.dirty)), 0) - 1)
    from evm_private.progress as other where other.chain_id = chain
  ) as reached (blocks)
  where progress.subscription = refresh_wanted.subscription and progress.wanted <> now_wanted;

  update evm_private.catch_ups as catch_up
  set blocks = catch_up.blocks * now_wanted
  where catch_up.subscription = refresh_wanted.subscription and not catch_up.blocks <@ now_wanted;

  update evm_private.progress as progress
  set wanted = now_wanted, dirty = progress.dirty * now_wanted, stale = progress.stale * now_wanted
  where progress.subscription = refresh_wanted.subscription;
end;
$$;

comment on function evm_private.refresh_wanted is
  'Sets a subscription''s wanted blocks to its range and its backfills, less what was pruned. '
  'Blocks that it no longer wants lose their decoded rows and become a leftover. If there may be '
  'any, hold its lock or the chain''s alone.';
