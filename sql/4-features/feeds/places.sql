create or replace view evm_private.feed_places as
select
  cursor.feed,
  cursor.chain_id,
  config.enabled,
  cursor.late_from,
  cursor.failures,
  cursor.failed_at,
  cursor.error,
  place.through,
  coalesce(undone.fence, cursor.fence) as fence,
  noted.blocks is not null as has_changes,
  exists (
    select from evm_private.feed_blocks as held
    where (held.feed, held.chain_id) = (cursor.feed, cursor.chain_id)
      and held.block_number > place.through and held.line_count > 0
  ) as has_orphans,
  (cursor.late + coalesce(noted.blocks, '{}')) * evm_private.blocks_between(0, place.through)
    as late,
  unwritten.blocks as unwritten,
  unwritten.blocks * evm_private.blocks_between(0, least(source.first_gap - 1, final.block))
    as ahead,
  case when unwritten.blocks && evm_private.blocks_between(source.paused_gap, final.block)
    then source.paused end as held_by
from evm_private.feed_cursors as cursor
join evm.feeds as config on config.name = cursor.feed
-- A chain that was deleted may have left rows to take back.
left join evm_private.chain_state as state using (chain_id)
cross join lateral (select case when config.final_only then state.finalized_block end)
  as final (block)
cross join lateral (
  select min(reorg.to_block), max(reorg.id) from evm.reorgs as reorg
  where reorg.chain_id = cursor.chain_id and reorg.id > cursor.fence
) as undone (to_block, fence)
cross join lateral (select least(cursor.through, undone.to_block, final.block)) as place (through)
cross join lateral (
  select range_agg(change.blocks) from evm_private.feed_changes as change
  where (change.feed, change.chain_id) = (cursor.feed, cursor.chain_id)
) as noted (blocks)
cross join lateral (
  select
    range_agg(progress.covered) filter (where subscription = any (config.subscriptions)) as covered,
    min(gap.block) as first_gap,
    min(gap.block) filter (where not named.enabled) as paused_gap,
    (array_agg(subscription order by gap.block)
      filter (where not named.enabled and gap.block is not null))[1] as paused
  from evm_private.progress as progress
  join evm.subscriptions as named on named.name = progress.subscription
  cross join lateral (
    select case
      when subscription in (select subscription from evm_private.passed_times) then 0
      else lower(
        progress.wanted * evm_private.blocks_between(greatest(place.through + 1,
          case when subscription not in (select subscription from evm.factories)
            then config.from_block end), null)
        -- A factory's children belong in chain order. The past of any other new member may take
        -- hours to read, and must not hold up the new blocks.
        - case when named.watchlist in (select watchlist from evm.factories)
          then (select covered from evm_private.coverage where subscription = named.name)
          else progress.covered end)
    end
  ) as gap (block)
  where progress.chain_id = cursor.chain_id
    and subscription = any (config.subscriptions || array(
      select factory from evm_private.upstream where subscription = any (config.subscriptions)))
) as source
cross join lateral (
  select coalesce(source.covered, '{}')
    * evm_private.blocks_between(greatest(place.through + 1, config.from_block), null)
) as unwritten (blocks);

comment on view evm_private.feed_places is
  'For each feed and chain: its cursor, `through`, lowered for any rollback since its last step. '
  'Rows that it holds above that are orphans. `late` blocks lie below and must be compared again. '
  '`unwritten` ones lie above and are indexed, and those `ahead` can be written now in chain '
  'order. `held_by` names a paused subscription that keeps others back.';

create or replace view evm_private.feed_work as
select
  place.*,
  pending.yes as has_work,
  case when failures = 0 then pending.yes or has_changes
    else failed_at < now() - interval '2 seconds' end as is_due
from evm_private.feed_places as place
cross join lateral (select enabled and (has_orphans or not isempty(late + ahead))) as pending (yes);

comment on view evm_private.feed_work is
  'feed_places with whether there are blocks to compare, and whether write_feed should run now. '
  'It does for a paused feed too, which would otherwise gather a row for every landing.';

create or replace view evm_private.feed_backlogs as
select
  reader.*,
  config.url is not null as is_webhook,
  written.last_position,
  config.enabled and config.url is not null and written.last_position > reader.position
    as awaits_delivery,
  (reader.failures = 0 or reader.retry_at <= now()
    -- A restart often comes with a mended variable.
    or reader.failed_at < (select max(runner.started_at) from evm_private.runners as runner)
  ) and (reader.not_before > now()) is not true as may_try
from evm_private.feed_readers as reader
join evm.feeds as config on config.name = reader.feed
cross join lateral (
  select coalesce(max(run.last_position), reader.position) from evm_private.feed_events as run
  where run.feed = reader.feed and run.last_position > reader.position
) as written (last_position);

comment on view evm_private.feed_backlogs is
  'Each feed''s reader, with the last position that was written. Positions have no gaps.';
