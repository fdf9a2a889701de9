create or replace view evm_private.chain_problems as
select
  state.chain_id,
  coalesce(
    state.finality_problem,
    endpoints.problem,
    'cannot follow the head: ' || state.head_problem,
    -- So far down there is no recorded hash that could tell a reorg from a node that lags.
    case when node.head < (
      select min(recent.block_number) from evm_private.recent_blocks as recent
      where recent.chain_id = state.chain_id
    ) then format(
      'the node is at block %s, far below block %s that was seen before. If it is not syncing '
      'but was reset, run: select evm.rollback(%s, -1);',
      node.head, state.head_block, state.chain_id)
    end
  ) as problem,
  state.finality_problem is not null or state.head_problem is not null and (
    endpoints.problem is not null
    or state.head_failing_since < now() - case
      when state.head_checked_at is null then interval '3 seconds' else interval '30 seconds' end
  ) as blocks
from evm_private.chain_state as state
cross join evm_private.endpoint_problem(state.chain_id) as endpoints (problem)
cross join lateral (
  select max(status.head_block) from evm_private.nodes as status
  where status.chain_id = state.chain_id and status.enabled
) as node (head);

comment on view evm_private.chain_problems is
  'Each chain''s `problem`, or NULL. `blocks` says whether it is grave enough, or has lasted long '
  'enough, for the chain''s subscriptions to show as blocked.';

create or replace view evm_private.job_problems as
select
  subscription,
  (array_agg(
    format('%s: %s',
      case when upper(job.blocks) - lower(job.blocks) = 1
        then format('block %s failed', lower(job.blocks))
        else format('blocks %s to %s failed', lower(job.blocks), upper(job.blocks) - 1) end,
      job.error)
    order by lower(job.blocks)) filter (where job.error is not null))[1] as problem,
  range_agg(job.blocks) filter (where hopeless.stuck) as stuck_blocks,
  bool_and(hopeless.stuck) as all_stuck,
  -- The scheduler gives such a subscription no further job.
  bool_or(job.error_kind = 'lasting')
    or count(*) filter (where not job.range_at_fault) >= 2
    or count(*) >= 128 as halted
from evm_private.jobs as job
cross join unnest(job.subscriptions) as subscription
cross join lateral (
  select job.error is not null and not job.running and not job.ready and job.attempts >= case
    when job.error_kind = 'lasting' then 1 when job.range_at_fault then 3 else 5 end as stuck
) as hopeless
group by subscription;

comment on view evm_private.job_problems is
  'For each subscription that has jobs: the error of the earliest one that failed, the blocks of '
  'those that are stuck (failed too often to expect a cure), and whether all are stuck.';
