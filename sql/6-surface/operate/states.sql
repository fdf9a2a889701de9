create or replace view evm_private.subscription_states as
with job_problem as materialized (
  select * from evm_private.job_problems
),
stall as materialized (
  select subscription, problem, blocker from evm_private.stalls()
),
halted_factory as materialized (
  select upstream.subscription, min(upstream.factory) as name
  from evm_private.upstream as upstream
  join evm.subscriptions as config on config.name = upstream.factory
  join evm_private.coverage as coverage on coverage.subscription = upstream.factory
  left join job_problem on job_problem.subscription = upstream.factory
  where case when config.enabled
    then not isempty(coverage.missing) and job_problem.all_stuck
      and (job_problem.halted or coverage.missing <@ job_problem.stuck_blocks)
    else not isempty(coverage.missing)
      or upstream.factory in (select subscription from evm_private.passed_times)
  end
  group by upstream.subscription
)
select
  frontier.*,
  config.dataset,
  config.watchlist,
  state.head_block,
  state.head_checked_at,
  state.finalized_block,
  frontier.wanted * evm_private.blocks_between(0, confirmed.through) as reachable,
  progress.rows_indexed,
  progress.recent_blocks
    / nullif(progress.recent_seconds + date_part('epoch', now() - progress.landed_at), 0) as rate,
  chain_problem.problem as chain_problem,
  coalesce(
    job_problem.problem,
    mempool.problem,
    case when halted_factory.name = config.after_subscription then 'subscription '
      else 'its factory ' end || halted_factory.name || ' is paused or blocked',
    case when pending.yes then time_job.error end,
    'the search failed: ' || search_job.error
  ) as job_problem,
  case
    when not (config.enabled and chain.enabled) then 'paused'
    when state.finality_problem is not null then 'blocked'
    when ended.yes and frontier.wanted <@ frontier.covered and not pending.yes then 'complete'
    when chain_problem.blocks or mempool.problem is not null then 'blocked'
    when not mempool.listening then 'backfilling'
    when job_problem.all_stuck
      and (job_problem.halted or frontier.missing <@ job_problem.stuck_blocks)
      then 'blocked'
    when halted_factory.name is not null and isempty(frontier.missing) then 'blocked'
    when time_job.attempts >= 3 and not time_job.running and pending.yes then 'blocked'
    when search_job.attempts >= 3 and not search_job.running then 'blocked'
    when pending.yes or not isempty(frontier.missing) or state.head_checked_at is null
      or stall.problem is not null
      then 'backfilling'
    else 'live'
  end as state,
  case
    when config.from_block > state.head_block and lower(frontier.wanted) > state.head_block
      then 'block ' || lower(frontier.wanted)
    when not frontier.started and not pending.yes and config.from_time > now()
      then config.from_time::text
  end as start_ahead,
  stall.problem as stall,
  stall.blocker
from evm_private.frontiers as frontier
join evm.subscriptions as config on config.name = frontier.subscription
join evm_private.progress as progress using (subscription)
join evm.chains as chain on chain.chain_id = frontier.chain_id
join evm_private.chain_state as state on state.chain_id = frontier.chain_id
join evm_private.chain_problems as chain_problem on chain_problem.chain_id = frontier.chain_id
left join job_problem using (subscription)
left join halted_factory using (subscription)
left join stall using (subscription)
left join evm_private.mempool_states as mempool using (subscription)
left join evm_private.jobs as time_job
  on (time_job.chain_id, time_job.kind) = (frontier.chain_id, 'times')
left join evm_private.jobs as search_job
  on (search_job.chain_id, search_job.kind) = (frontier.chain_id, 'search')
  and search_job.error is not null and frontier.subscription in (
    select subscription from evm_private.search_states where not isempty(unsearched))
cross join lateral (
  select coalesce(state.head_block, -1) - chain.confirmations
) as confirmed (through)
cross join lateral (
  select progress.from_block is not null and progress.to_block is not null
) as ended (yes)
cross join lateral (
  select frontier.awaits_factory
    or progress.sweep_due
    or not frontier.started and config.from_time is null
    or frontier.subscription in (select subscription from evm_private.due_times)
) as pending (yes);

comment on view evm_private.subscription_states is
  'Each subscription''s `state`, with the figures and problems from which evm.status is made.';
