select evm_jobs.create_queue(evm_private.queue_name(null), '{"policy": "standard"}');

create or replace function evm_private.schedule_feeds(out queue text, out ready integer)
language plpgsql
set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan
set jit = off
as $$
declare
  due text[];
begin
  if not exists (select from evm.feeds) and not exists (select from evm.rollups) then
    return;
  end if;

  queue := evm_private.queue_name(null);
  due := array(
    select 'write ' || feed from evm_private.feed_work where is_due
    union
    select 'deliver ' || feed from evm_private.feed_backlogs where awaits_delivery and may_try
    union
    select 'rollup ' || evm_private.rollups_due()
    except
    select kind from evm_private.jobs as job where job.queue = schedule_feeds.queue);

  if due <> '{}' then
    set local synchronous_commit = off;
    perform evm_private.take_lock('feeds');
    perform evm_private.enqueue(null, jsonb_build_object('kind', chore), 0)
    from unnest(due) as chore
    where not exists (
      select from evm_private.jobs as job
      where job.queue = schedule_feeds.queue and job.kind = chore);
  end if;
  select count(*) into ready from evm_private.jobs as job
  where job.queue = schedule_feeds.queue and job.ready;
end;
$$;

comment on function evm_private.schedule_feeds is
  'Gives each feed a job that writes its events and one that delivers them, if it has such work. '
  'Returns their queue and how many are ready to start, or NULLs while there is no feed.';

create or replace function evm_private.feeds_verdict(
  chains bigint[], since timestamptz, out idle boolean, out problem text
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
begin
  idle := true;
  if not exists (select from evm.feeds) then
    return;
  end if;

  with place as materialized (
    select * from evm_private.feed_work where chains is null or chain_id = any (chains)
  ),
  task (feed, is_open, is_stuck, error) as (
    select feed, has_work, has_work and failures >= 3 and failed_at >= since, error from place
    union all
    select
      feed,
      awaits_delivery,
      case when awaits_delivery
        then not may_try and (failures >= 3 or not_before > now() + interval '10 seconds')
        -- The receiver had it paused.
        else failures > 0 and failed_at >= since
      end,
      error
    from evm_private.feed_backlogs
    where feed in (select feed from place)
  )
  select
    count(*) filter (where is_open and is_stuck is not true) = 0,
    min(format('feed %s is failing: %s', feed, error)) filter (where is_stuck)
  into idle, problem
  from task;
end;
$$;

comment on function evm_private.feeds_verdict is 'What idle_verdict asks, for the feeds.';
