create or replace view evm.feed_status as
select
  config.name,
  config.subscriptions,
  backlog.is_webhook,
  case
    when not config.enabled then 'paused'
    when coalesce(writing.error, backlog.error) is not null then 'failing'
    when writing.has_work or backlog.awaits_delivery then 'working'
    else 'idle'
  end as state,
  backlog.position,
  backlog.last_position - backlog.position as backlog,
  writing.lag_blocks,
  backlog.acknowledged_at as delivered_at,
  backlog.failures,
  case when config.enabled then greatest(backlog.retry_at, backlog.not_before) end as retry_at,
  nullif(concat_ws('; ',
    writing.error, backlog.error,
    'it waits for subscription ' || writing.held_by || ', which is paused'), '') as problem
from evm.feeds as config
join evm_private.feed_backlogs as backlog on backlog.feed = config.name
cross join lateral (
  select
    bool_or(place.has_work) as has_work,
    sum(greatest(
      evm_private.count_blocks(place.late + place.ahead), place.has_orphans::integer))::bigint
      as lag_blocks,
    min(place.error) as error,
    min(place.held_by) as held_by
  from evm_private.feed_work as place
  where place.feed = config.name
) as writing;

comment on view evm.feed_status is 'How far each feed has been read, and what stands in its way.';
comment on column evm.feed_status.name is 'The feed.';
comment on column evm.feed_status.subscriptions is 'Whose rows it carries.';
comment on column evm.feed_status.is_webhook is 'Whether it has a url.';
comment on column evm.feed_status.state is
  'working: runners have events to write or deliver; idle: they have none; paused; or failing: '
  'they try again by themselves.';
comment on column evm.feed_status.position is 'The last event that was acknowledged, or 0.';
comment on column evm.feed_status.backlog is 'How many events wait to be acknowledged.';
comment on column evm.feed_status.lag_blocks is
  'How many blocks are ready to be looked at for events, and have not been yet.';
comment on column evm.feed_status.delivered_at is
  'When events were last acknowledged, by a reader or a receiver.';
comment on column evm.feed_status.failures is 'How many deliveries have failed since.';
comment on column evm.feed_status.retry_at is 'When a failed delivery is tried again.';
comment on column evm.feed_status.problem is 'Why it does not move. NULL if all is well.';
