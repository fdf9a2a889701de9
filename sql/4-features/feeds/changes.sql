create or replace function evm_private.note_landing_for_feeds(
  chain_id bigint, demands evm_private.demand[], stale int8multirange
)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
begin
  if not exists (select from evm_private.feed_cursors as cursor where cursor.chain_id = $1) then
    return;
  end if;

  perform evm_private.note_for_feeds(array_agg(subscription), chain_id, blocks)
  from unnest(demands)
  group by blocks;
  perform evm_private.note_for_feeds(evm_private.subscriptions_on(chain_id), chain_id, stale)
  where not isempty(stale);

  -- A view also shows what others store, such as a log that the node had left out before.
  perform evm_private.note_for_feeds(
    array[source.subscription], source.chain_id, source.covered * range_agg(demand.blocks))
  from unnest(demands) as demand
  join evm_private.matchers as writer using (subscription)
  join evm_private.datasets as dataset on dataset.name = any (writer.root || writer.kept_includes)
  join evm_private.feed_sources as source
    on (source.chain_id, source.relation) = ($1, format('evm.%I', dataset.table_name))
  where source.subscription <> writer.subscription
  group by source.subscription, source.chain_id, source.covered;
end;
$$;

comment on function evm_private.note_landing_for_feeds is
  'Tells feeds in which blocks a landing may have changed their rows.';

create or replace function evm_private.prune_feeds(chain_id bigint, below int8multirange)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  behind record;
  unsettled record;
begin
  select feed, lower(unseen * below) as block into behind
  from evm_private.feed_places as place
  cross join lateral (
    select place.late + place.unwritten
      + case when place.has_orphans then evm_private.blocks_between(place.through + 1, null)
        else '{}' end
  ) as pending (unseen)
  where place.chain_id = prune_feeds.chain_id and unseen && below
  order by 2, 1
  limit 1;
  if found then
    raise exception 'feed % has yet to write the events of block %', behind.feed, behind.block
      using
        errcode = 'object_not_in_prerequisite_state',
        hint = 'Prune below that block, or wait for a runner. See evm.feed_status.';
  end if;

  -- Without their lines, a reorg could not take these rows back.
  select held.feed, held.block_number as block into unsettled
  from evm_private.feed_cursors as cursor
  join evm_private.chain_state as state using (chain_id)
  join evm_private.feed_blocks as held using (feed, chain_id)
  where cursor.chain_id = prune_feeds.chain_id and held.line_count > 0
    and held.block_number > state.finalized_block and held.block_number < upper(below)
  order by 2, 1
  limit 1;
  if found then
    raise exception 'feed % has sent rows of block %, which is not final',
      unsettled.feed, unsettled.block
      using
        errcode = 'object_not_in_prerequisite_state',
        hint = 'Prune below that block. See final_through in evm.status.';
  end if;

  insert into evm_private.feed_events (feed, last_position, chain_id, block_number, action, lines)
  select feed, held.last_position, held.chain_id, held.block_number, 'insert', held.lines
  from evm_private.feed_readers as reader
  join evm_private.feed_blocks as held using (feed)
  where held.chain_id = prune_feeds.chain_id and held.block_number < upper(below)
    and held.last_position > reader.position;

  update evm_private.feed_blocks as held
  set
    pruned = held.pruned || array(select hashtextextended(line, 0) from unnest(held.lines) as line),
    lines = '{}',
    line_count = 0,
    last_position = null
  where held.feed in (select name from evm.feeds) and held.chain_id = prune_feeds.chain_id
    and held.block_number < upper(below) and held.line_count > 0;
end;
$$;

comment on function evm_private.prune_feeds is
  'Has feeds let go of the rows of blocks that are being pruned, with no event. Raises if one has '
  'yet to look at them, or a reorg may still remove its rows. Hold the chain''s exclusive lock.';
