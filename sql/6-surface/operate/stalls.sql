-- A stall is told by its effect alone, so that causes which nobody foresaw show too.

create or replace function evm_private.blocking_processes(suspects integer[])
returns integer[]
language sql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
  with recursive involved (pid) as (
    select unnest(suspects)
    union
    select unnest(pg_blocking_pids(waiting.pid))
    from pg_locks as waiting
    -- Landings wait for each other all the time, but not for long.
    where waiting.waitstart < clock_timestamp() - interval '1 second' and waiting.pid in (
      select pid from evm_private.relation_locks
      where schema in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs'))
    union
    select unnest(pg_blocking_pids(pid)) from involved
  )
  select array(select pid from involved where pg_blocking_pids(pid) = '{}' order by pid);
$$;

comment on function evm_private.blocking_processes is
  'The processes that wait for nobody, at the head of the queues in which these suspects or any '
  'users of our tables stand.';

create or replace view evm_private.lagging as
select coverage.subscription, coverage.chain_id
from evm_private.coverage as coverage
join evm.subscriptions as config on config.name = coverage.subscription
join evm.chains as chain on chain.chain_id = coverage.chain_id
join evm_private.chain_state as state on state.chain_id = coverage.chain_id
where config.enabled and chain.enabled and not coverage.covered @> (coverage.wanted
  * evm_private.blocks_between(0, coalesce(state.head_block, -1) - chain.confirmations));

comment on view evm_private.lagging is 'The subscriptions that lack a wanted and confirmed block.';

create or replace function evm_private.stalls()
returns table (subscription text, chain_id bigint, since timestamptz, problem text, blocker integer)
language plpgsql
stable
rows 1
security definer
set search_path = pg_catalog, pg_temp
set jit = off
as $$
#variable_conflict use_column
declare
  long_ago constant timestamptz := clock_timestamp() - evm_private.stall_time();
begin
  -- The usual answer, without planning the whole question.
  if not exists (select from evm_private.lags where since < long_ago)
    and not exists (select from evm_private.live_runners where overdue <> '{}')
  then
    return;
  end if;

  return query
    with holdup as materialized (
      select * from evm_private.holdups()
      union
      -- A landing that takes this long holds its range against all others.
      select null, pid from evm_private.relation_locks join pg_stat_activity using (pid)
      where relation = 'evm_private.range_claims'::regclass and mode = 'RowExclusiveLock'
        and xact_start < long_ago
    ),
    symptom (subscription, chain_id, since, wording) as (
      select subscription, lag.chain_id,
             greatest(lag.since, progress.landed_at, (
               select max(searched_at) from evm_private.searches as search
               where search.subscription = lag.subscription)),
             'blocks are wanted, but nothing has landed'
      from evm_private.lags as lag
      join evm_private.progress as progress using (subscription)
      where subscription in (select subscription from evm_private.lagging)
      union all
      select progress.subscription, state.chain_id,
             coalesce(greatest(state.head_checked_at, state.head_failed_at), runner.started_at),
             'the head has not been followed'
      from evm_private.live_runners as runner
      join evm_private.chain_state as state on state.chain_id = any (runner.overdue)
      join evm_private.progress as progress using (chain_id)
      join evm.subscriptions as config on config.name = progress.subscription
      where config.enabled
        and (progress.to_block is null or not progress.covered @> progress.wanted)
    ),
    stalled as (
      select distinct on (subscription) *, array(
        select pid from holdup
        where coalesce(holdup.subscription, symptom.subscription) = symptom.subscription
      ) as suspects
      from symptom
      where since < long_ago and exists (
        select from evm_private.live_runners as runner
        where runner.chains is null or symptom.chain_id = any (runner.chains))
      order by subscription, since
    ),
    -- Asked once for all that share their suspects, since there may be thousands.
    blamed as materialized (
      select suspects, pids, evm_private.describe_processes(pids) as culprits
      from (select distinct suspects from stalled) as distinct_suspects
      cross join evm_private.blocking_processes(suspects) as pids
    )
    select
      subscription, chain_id, since,
      concat(
        'stalled: ', wording, ' since ', to_char(since at time zone 'UTC', 'YYYY-MM-DD HH24:MI:SS'),
        ' UTC', ', and a lock is held by ' || culprits),
      pids[1]
    from stalled
    join blamed using (suspects);
end;
$$;

comment on function evm_private.stalls is
  'The subscriptions that have not moved for stall_time although a runner is alive, and the '
  'process that is in the way, if one is.';

create or replace function evm_private.note_lags(runner uuid)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  busy constant text[] := evm_private.busy_subscriptions(array(
    select subscription from evm_private.lagging));
begin
  with followed as (
    select chain_id from evm_private.chain_state where follower = runner
  ),
  lagging as materialized (
    select * from evm_private.lagging
    where chain_id in (table followed)
      -- One that could have a job while others have theirs is only waiting for its turn.
      and (chain_id not in (select chain_id from evm_private.jobs where running and kind = 'range')
        or subscription in (select unnest(subscriptions) from evm_private.jobs)
        or subscription = any (busy))
  ),
  ended as (
    delete from evm_private.lags
    where chain_id in (table followed) and subscription not in (select subscription from lagging)
  )
  insert into evm_private.lags (subscription, chain_id)
  select subscription, chain_id from lagging
  where subscription not in (select subscription from evm_private.lags)
  on conflict do nothing;
end;
$$;

comment on function evm_private.note_lags is
  'Brings evm_private.lags up to date for the chains that this runner follows.';

create or replace function evm_private.troubles(runner uuid, chains bigint[])
returns table (subject text, chain_id bigint, problem text, is_stall boolean)
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set plan_cache_mode = force_generic_plan
set lock_timeout = '3s'
as $$
#variable_conflict use_column
declare
  found_troubles jsonb;
begin
  set local synchronous_commit = off;
  perform evm_private.note_lags(runner) where not current_setting('transaction_read_only')::boolean;

  -- One for each chain, since a stall often stops all its subscriptions.
  select coalesce(jsonb_agg(jsonb_build_array('indexing', chain_id, problem, is_stall)), '[]')
  into found_troubles
  from (
    select distinct on (chain_id) chain_id, is_stall, concat(
      'subscription ', subscription,
      ' and ' || nullif(count(*) over (partition by chain_id) - 1, 0) || ' more', ' ', problem
    ) as problem
    from evm_private.stalls()
    cross join lateral (
      select blocker is not null or not exists (
        select from evm_private.chain_state as state
        where state.chain_id = stalls.chain_id
          and coalesce(state.head_problem, state.finality_problem) is not null
      ) and (
        chain_id in (select unnest(overdue) from evm_private.live_runners)
        or chain_id not in (
          select chain_id from evm_private.jobs
          where kind in ('range', 'search') and (running or error is not null)))
    ) as judged (is_stall)
    order by chain_id, blocker is null, since, subscription
  ) as worst;

  if exists (select from evm_private.handler_cursors) then
    select found_troubles || coalesce(jsonb_agg(jsonb_build_array(
      'handler ' || handler, chain_id, format('it is %s: %s', state, problem), false)), '[]')
    into found_troubles
    from evm_private.handler_states
    where problem is not null;
  end if;

  return query
    select item ->> 0, (item -> 1)::bigint, item ->> 2, (item -> 3)::boolean
    from jsonb_array_elements(found_troubles) as item
    where chains is null or (item -> 1)::bigint = any (chains);
exception when lock_not_available then
  return query
    select 'indexing', null::bigint, concat('stalled: a table of pg-evm is locked',
      ' by ' || evm_private.describe_processes(evm_private.blocking_processes('{}'))), true;
end;
$$;

comment on function evm_private.troubles is
  'What a runner should log of these chains (NULL: all): stalls, and handlers that are stale or '
  'failing. `is_stall` fails /ready, which a slow node or a known failure must not. It also notes '
  'which subscriptions lag, so a runner calls it every few seconds.';
