create or replace view evm_private.passed_times as
select progress.subscription, progress.chain_id, side.is_start, side.moment, config.enabled
from evm_private.progress as progress
join evm.subscriptions as config on config.name = progress.subscription
join evm_private.chain_state as state on state.chain_id = progress.chain_id
cross join lateral (
  values
    (true, config.from_time, progress.from_block is null and config.from_time <= state.head_time),
    (false, config.to_time, progress.to_block is null and config.to_time < state.head_time)
) as side (is_start, moment, passed)
where side.passed;

comment on view evm_private.passed_times is
  'The from_time and to_time values that the head has passed, and that are not yet blocks.';

create or replace view evm_private.due_times as
select subscription, chain_id, is_start, moment from evm_private.passed_times where enabled;

comment on view evm_private.due_times is
  'The passed times of enabled subscriptions, which a `times` job turns into blocks.';

create or replace function evm_private.unresolve_times(chain_id bigint, to_block bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  reopened text[];
begin
  with reset as (
    update evm_private.progress as progress
    set
      from_block = case
        when config.from_time is null or progress.from_block <= unresolve_times.to_block
        then progress.from_block
      end,
      to_block = case
        when config.to_time is null or progress.to_block < unresolve_times.to_block
        then progress.to_block
      end
    from evm.subscriptions as config
    where config.name = progress.subscription
      and progress.chain_id = unresolve_times.chain_id
      and (config.from_time is not null and progress.from_block > unresolve_times.to_block
        or config.to_time is not null
          and coalesce(progress.to_block >= unresolve_times.to_block, true))
    returning progress.subscription
  )
  select array_agg(subscription) into reopened from reset;

  update evm_private.chain_state as state
  set head_time = null
  where state.chain_id = unresolve_times.chain_id;
  perform evm_private.refresh_wanted(subscription) from unnest(reopened) as subscription;
end;
$$;

comment on function evm_private.unresolve_times is
  'After a rollback to this block, forgets the blocks that were found for a from_time or to_time '
  'above it, so that they are searched for again. Hold the chain''s exclusive lock.';
