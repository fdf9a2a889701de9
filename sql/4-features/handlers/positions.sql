create or replace view evm_private.handler_places as
select
  cursor.*,
  coalesce(
    (select max(call.to_block) from evm_private.handler_calls as call
     where (call.handler, call.chain_id) = (cursor.handler, cursor.chain_id)),
    cursor.permanent_block
  ) as handled_through
from evm_private.handler_cursors as cursor;

comment on view evm_private.handler_places is
  'Each handler''s cursor on each chain, with the last block that it has handled. That is NULL '
  'before its first call.';

create or replace view evm_private.handler_positions as
with followed as materialized (
  select
    handler.name as handler,
    frontier.chain_id,
    range_agg(frontier.wanted) as wanted,
    -- A subscription that has reached its end holds back none of the others.
    case when every(frontier.through is not null or ended.yes) then
      coalesce(min(frontier.through) filter (where not ended.yes), max(frontier.through))
    end as through
  from evm.handlers as handler
  join evm_private.frontiers as frontier on frontier.subscription = any (handler.subscriptions)
  join evm_private.progress as progress using (subscription)
  cross join lateral (
    select frontier.started and progress.to_block is not null
      and (isempty(frontier.wanted) or frontier.through = upper(frontier.wanted) - 1)
  ) as ended (yes)
  group by handler.name, frontier.chain_id
)
select
  place.*,
  config.enabled and chain.enabled as enabled,
  state.finalized_block,
  available.through as available_through,
  least(coalesce(followed.through, -1), state.finalized_block) as final_through,
  todo.blocks as todo,
  next.from_block,
  least(
    next.to_block,
    next.from_block + place.span - 1,
    -- Final blocks get a call of their own, which needs no undo data.
    case when next.from_block <= state.finalized_block then state.finalized_block end
  ) as to_block,
  coalesce(place.stale_because, noted.too_deep) as staleness,
  noted.changed,
  noted.behind
from evm_private.handler_places as place
join evm.handlers as config on config.name = place.handler
join followed using (handler, chain_id)
join evm.chains as chain using (chain_id)
join evm_private.chain_state as state using (chain_id)
cross join lateral (
  select least(
    coalesce(followed.through, -1), case when config.final_only then state.finalized_block end)
) as available (through)
cross join lateral (
  select followed.wanted * evm_private.blocks_between(place.handled_through + 1, available.through)
) as todo (blocks)
left join lateral (
  select lower(piece), upper(piece) - 1 from unnest(todo.blocks) as piece order by piece limit 1
) as next (from_block, to_block) on true
cross join lateral (
  select
    count(*) > 0 as changed,
    bool_or(change.from_block <= place.handled_through) is true as behind,
    min(change.description) filter (where change.from_block <= place.permanent_block) as too_deep
  from evm_private.handler_changes as change
  where (change.handler, change.chain_id) = (place.handler, place.chain_id)
) as noted;

comment on view evm_private.handler_positions is
  'For each handler and chain: how far it has come, how far it may go, and the blocks of its next '
  'call, where from_block is NULL if there are none. `changed` says that it has unread rows in '
  'handler_changes, and `behind` that one of them lies in blocks that it has handled.';

create or replace view evm_private.handler_states as
select
  position.*,
  judged.state,
  judged.state in ('working', 'failing') and position.from_block is not null and (
    position.failures = 0
    or position.failed_at < now() - least(2 ^ least(position.failures, 8) / 8, 10) * interval '1 s'
    -- A restart often comes with a mended function.
    or position.failed_at < (select max(runner.started_at) from evm_private.runners as runner)
  ) as callable,
  position.changed or exists (
    select
    from (
      select * from evm_private.handler_calls as call
      where call.handler = position.handler
      order by call.id
      limit 1
    ) as oldest
    where oldest.chain_id = position.chain_id and oldest.to_block <= position.final_through
  ) as untidy,
  case judged.state
    when 'stale' then format('%s. Start it again with: select evm.reset_handler(%L);',
      position.staleness, position.handler)
    when 'failing' then position.error
  end as problem
from evm_private.handler_positions as position
cross join lateral (
  select case
    when position.staleness is not null then 'stale'
    when not position.enabled then 'paused'
    when position.from_block is null and not position.behind then 'idle'
    when position.failures > 0 then 'failing'
    else 'working'
  end
) as judged (state);

comment on view evm_private.handler_states is
  'handler_positions with the `state` that users see. `callable`: its function should be called '
  'now. `untidy`: tidy_handler has work to do first.';
