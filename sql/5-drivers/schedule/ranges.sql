-- These run after every job, and planning them takes far longer than running them. So they are
-- PL/pgSQL, which keeps its plans on every version of Postgres.

create or replace function evm_private.unqueued(chain_id bigint, busy text[])
returns table (
  subscription text, blocks int8multirange, span bigint, per_block boolean, may_share boolean,
  may_lead boolean, is_new boolean, turn bigint
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
    with behind as materialized (
      select coverage.subscription, coverage.missing
      from evm_private.coverage as coverage
      where coverage.chain_id = unqueued.chain_id and not isempty(coverage.missing)
    ),
    search as materialized (
      -- Searches for the same addresses wait for each other, so that a block is read once for all.
      select subscription, clear, unsearched + coalesce(
        range_agg(unsearched - deferred) filter (where searched_at > now() - interval '15 seconds')
          over (partition by sought), '{}') as unsearched
      from evm_private.search_states as state
      where state.chain_id = unqueued.chain_id and not isempty(state.missing)
    ),
    queued as materialized (
      select
        subscription,
        range_agg(job.blocks) as blocks,
        count(*) filter (where job.error is null and job.per_block) as sound_per_block,
        count(*) filter (where job.error is null and not job.per_block) as sound_logs,
        count(*) filter (where job.range_at_fault) as bad,
        count(*) filter (where not job.range_at_fault) as held
      from evm_private.jobs as job
      cross join unnest(job.subscriptions) as subscription
      where job.queue = evm_private.queue_name(unqueued.chain_id)
      group by subscription
    ),
    -- Children trail their factory, so that most blocks are read once, with every child known.
    trailing_limit as materialized (
      select upstream.subscription, min(lower(behind.missing)) - 1 as last_block
      from evm_private.upstream as upstream
      join behind on behind.subscription = upstream.factory
      join evm.subscriptions as factory on factory.name = upstream.factory and factory.enabled
      left join queued on queued.subscription = upstream.factory
      where coalesce(queued.bad + queued.held, 0) = 0
        -- Two that feed each other cannot both wait.
        and (upstream.factory, upstream.subscription) not in (table evm_private.upstream)
      group by upstream.subscription
    )
    select
      behind.subscription,
      todo.blocks,
      -- Blocks that are clear cost nothing, so they come on top.
      case when todo.blocks && search.clear then coalesce(
        evm_private.nth_block(todo.blocks - search.clear, sized.span + 1), upper(todo.blocks)
      ) - lower(todo.blocks) else sized.span end,
      dataset.parts is not null,
      coalesce(queued.held, 0) < 2,
      coalesce(queued.held, 0) < 2
        and (progress.span_is_steady or own.jobs < start.jobs or todo.blocks && search.clear),
      progress.span is null,
      -- Everyone gets one job before anyone gets a second, so priority starves nobody.
      row_number() over (
        order by own.jobs > 0, config.priority desc, last_turn.served_at nulls first,
                 dataset.parts is null, behind.subscription)
    from behind
    join evm.subscriptions as config on config.name = behind.subscription
    join evm_private.progress as progress using (subscription)
    join evm_private.matchers as matcher using (subscription)
    join evm_private.chain_datasets as dataset
      on (dataset.chain_id, dataset.name) = (matcher.chain_id, matcher.root)
    left join evm_private.turns as last_turn using (subscription)
    left join queued using (subscription)
    left join search using (subscription)
    left join evm_private.awaited_matches as awaited using (subscription)
    left join trailing_limit using (subscription)
    cross join lateral (
      select coalesce(
        case when dataset.parts is null then queued.sound_logs else queued.sound_per_block end, 0)
    ) as own (jobs)
    cross join lateral (
      select behind.missing * evm_private.blocks_between(0, trailing_limit.last_block)
        - coalesce(queued.blocks, '{}') - coalesce(search.unsearched, awaited.blocks, '{}')
    ) as todo (blocks)
    cross join evm_private.first_jobs(
      progress.span is null, dataset.parts is null and matcher.includes = '{}',
      evm_private.count_blocks(behind.missing), own.jobs
    ) as start
    -- Beyond 24 failing jobs, every second failure doubles the span. So the schedule gets past a
    -- long stretch in which every block fails.
    cross join lateral (
      select coalesce(progress.span, start.span)
        << (least(greatest(coalesce(queued.bad, 0) - 24, 0), 48) / 2)::integer
    ) as sized (span)
    where config.enabled and not isempty(todo.blocks) and coalesce(queued.bad, 0) < 128
      and behind.subscription <> all (busy);
end;
$$;

comment on function evm_private.unqueued is
  'For each enabled subscription, the missing `blocks` that no job has yet. `may_lead`: a job may '
  'be made for it now. `may_share`: it may join another''s job. The lowest `turn` goes first.';

create or replace function evm_private.schedule_range(chain_id bigint, busy text[] default '{}')
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan
as $$
declare
  job record;
begin
  with waiting as materialized (
    select * from evm_private.unqueued(chain_id, busy)
  ),
  leader as (
    select waiting.*, evm_private.blocks_between(first_block, first_block + waiting.span - 1)
      as reach
    from waiting
    join evm_private.progress as progress using (subscription)
    cross join lateral (
      select blocks * evm_private.blocks_between(0, coalesce(follows_from - 1, upper(blocks)))
    ) as history (older)
    -- Oldest first, but new blocks that the follower has left do not wait for many jobs.
    cross join coalesce(
      case when evm_private.count_blocks(older) > 16 * waiting.span then lower(blocks - older) end,
      lower(blocks)) as first_block
    where may_lead
    order by turn
    limit 1
  ),
  -- Others share the fetch, unless that would tie the leader to a much slower pace for long.
  sharing as (
    select other.subscription, other.per_block, other.blocks * leader.reach as blocks, other.span
    from leader
    join waiting as other on other.may_share and other.blocks && leader.reach
    where other.per_block <= leader.per_block and other.span * 4 >= leader.span
      or evm_private.count_blocks(other.blocks * leader.blocks) <= 64 * other.span
  ),
  cut as (
    select int8range(
      min(lower(blocks)), least(max(upper(blocks)), min(lower(blocks) + span))) as blocks
    from sharing
  )
  select
    cut.blocks,
    leader.is_new,
    array_agg(sharing.subscription order by sharing.subscription) as subscriptions,
    array_agg(sharing.subscription) filter (where sharing.per_block >= leader.per_block) as served
  into job
  from leader, cut, sharing
  where sharing.blocks && cut.blocks
  group by cut.blocks, leader.is_new;

  if not found then
    return false;
  end if;

  perform evm_private.enqueue_range(chain_id, job.blocks, job.subscriptions, job.is_new::integer);
  insert into evm_private.turns (subscription, served_at)
  select unnest(job.served), clock_timestamp()
  on conflict (subscription) do update set served_at = excluded.served_at;
  return true;
end;
$$;

comment on function evm_private.schedule_range is
  'Queues one range job for the subscription whose turn it is, together with others that lack the '
  'same blocks. False if there is none to queue. Hold the schedule lock.';
