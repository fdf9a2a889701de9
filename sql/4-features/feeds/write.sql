create or replace function evm_private.step_rows()
returns integer
language sql
immutable
as $$ select 10000; $$;

comment on function evm_private.step_rows is
  'About how many rows a feed compares at a time. A reorg or an edit waits for that long.';

create or replace function evm_private.first_piece(name text, chain bigint, blocks int8multirange)
returns int8multirange
language plpgsql
set search_path = pg_catalog, pg_temp
-- New tables have no statistics, and only a walk along the key stops at the limit.
set enable_seqscan = off
set enable_bitmapscan = off
as $$
declare
  counted constant text :=
    '(select block_number from %s where chain_id = $1 and block_number >= $2 and block_number < $3
      %s order by block_number limit $4)';
  last_block bigint;
begin
  if upper(blocks) - lower(blocks) = 1 then
    return blocks;
  end if;

  execute (
    select format('%s order by 1 offset $4 - 1 limit 1', concat_ws(' union all ',
      format(counted, 'evm_private.feed_blocks, generate_series(1, greatest(line_count, 1))',
        'and feed = $5'),
      string_agg(distinct format(counted, relation, ''), ' union all ')))
    from evm_private.feed_sources
    where (feed, chain_id) = (name, chain))
  into last_block
  using chain, lower(blocks), upper(blocks), evm_private.step_rows(), name;
  return blocks * evm_private.blocks_between(0, last_block);
end;
$$;

comment on function evm_private.first_piece is
  'The first of these blocks, as many as make one step of a feed, and at least one.';

create or replace function evm_private.last_orphans(name text, chain bigint, through bigint)
returns int8multirange
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.blocks_between(min(block_number), max(block_number))
  from (
    select block_number
    from evm_private.feed_blocks, generate_series(1, line_count)
    where (feed, chain_id) = (name, chain) and block_number > through
    order by block_number desc
    limit evm_private.step_rows()
  ) as orphan;
$$;

comment on function evm_private.last_orphans is
  'The last blocks above the cursor of which a feed holds rows, as many as make one step.';

create or replace function evm_private.step_feed(name text, chain bigint)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  sources text[];
  place evm_private.feed_work;
  piece int8multirange;
begin
  perform evm_private.take_lock('feed ' || name);
  perform evm_private.lock_chain_shared(chain);
  sources := array(
    select subscription from evm_private.progress, evm.feeds as config
    where config.name = step_feed.name and subscription = any (config.subscriptions)
      and chain_id = chain);
  if cardinality(evm_private.share_subscriptions(sources)) < cardinality(sources) then
    return false;
  end if;

  -- Changes are taken before rows are read. One that commits later stays for the next step.
  with taken as (
    delete from evm_private.feed_changes where (feed, chain_id) = (name, chain) returning blocks
  )
  update evm_private.feed_cursors
  set late = late + (select coalesce(range_agg(blocks), '{}') from taken)
  where (feed, chain_id) = (name, chain);
  select * into place from evm_private.feed_work where (feed, chain_id) = (name, chain);

  if place.has_work and place.has_orphans then
    perform evm_private.write_events(
      name, chain, evm_private.last_orphans(name, chain, place.through), true);
  elsif place.has_work then
    perform evm_private.refuse(
      format('table %s is missing', relation),
      format('Any UPDATE of subscription %s makes it again.', subscription))
    from evm_private.feed_sources
    where (feed, chain_id) = (name, chain) and to_regclass(relation) is null;

    -- A piece of each, so that new blocks never wait for a long stretch of late ones.
    if not isempty(place.late) then
      piece := evm_private.first_piece(name, chain, coalesce(
        nullif(place.late * evm_private.blocks_between(place.late_from, null), '{}'), place.late));
      perform evm_private.write_events(name, chain, piece, false);
      place.late := place.late - piece;
      place.late_from := case when isempty(place.late) then 0 else upper(piece) end;
    end if;
    if not isempty(place.ahead) then
      piece := evm_private.first_piece(name, chain, place.ahead);
      perform evm_private.write_events(name, chain, piece, false);
      place.ahead := place.ahead - piece;
      place.through := upper(piece) - 1;
    end if;
  end if;

  update evm_private.feed_cursors
  set
    through = place.through, fence = place.fence, late = place.late, late_from = place.late_from,
    failures = 0, error = null
  where (feed, chain_id) = (name, chain);
  return place.has_work and (place.has_orphans or not isempty(place.late + place.ahead));
end;
$$;

comment on function evm_private.step_feed is
  'Takes the locks, and writes a feed''s next events on one chain. True if there is more to do. '
  'The feed''s lock lasts until the commit, so positions become visible in order.';

create or replace function evm_private.write_feed(name text, out more boolean, out problem text)
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set work_mem = '64MB'
set plan_cache_mode = force_generic_plan
-- It holds the feed's lock while it waits for others, and must let go before that is a deadlock.
set lock_timeout = '300ms'
as $$
declare
  chain bigint;
  hint text;
begin
  more := false;
  for chain in select chain_id from evm_private.feed_work where feed = name and is_due order by 1
  loop
    begin
      more := evm_private.step_feed(name, chain) is true or more;
    exception
      when lock_not_available or deadlock_detected then
        -- It stays due.
      when others then
        get stacked diagnostics hint = pg_exception_hint;
        problem := concat_ws('. ',
          format('writing the events of chain %s failed: %s', chain, left(sqlerrm, 1000)),
          nullif(hint, ''));
        update evm_private.feed_cursors
        set failures = failures + 1, failed_at = now(), error = problem
        where (feed, chain_id) = (name, chain);
    end;
  end loop;
end;
$$;

comment on function evm_private.write_feed is
  'One step of a feed on each chain that has work. Returns whether there is `more`, and any '
  '`problem`, which it has recorded. Run each call in a transaction of its own.';
