create or replace function evm_private.chores_due(chain_id bigint)
returns setof text
language sql
set search_path = pg_catalog, pg_temp
as $$
  select 'times' where exists (select from evm_private.due_times as due where due.chain_id = $1)
  union all
  select 'sweep' where exists (
    select from evm_private.progress as progress
    where progress.chain_id = $1 and progress.sweep_due)
  union all
  select 'search' where exists (select from evm_private.searches_due($1))
  union all
  select 'handler ' || name from evm_private.handlers_due($1) as name
  union all
  select 'index' where exists (select from evm_private.ripe_indexes($1))
  union all
  select 'lookups' where evm_private.lookups_due($1);
$$;

comment on function evm_private.chores_due is
  'The kinds of job, other than ranges, that have work.';

create or replace function evm_private.schedule(chain_id bigint)
returns bigint
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  chain_queue constant text := evm_private.queue_name(chain_id);
  chores text[];
  behind text[];
  busy text[];
  room bigint;
begin
  if not exists (
    select from evm.chains as chain
    join evm_private.chain_state as state using (chain_id)
    where chain.chain_id = schedule.chain_id and chain.enabled and state.finality_problem is null
  ) then
    return 0;
  end if;
  -- Jobs that a crash loses are scheduled again.
  set local synchronous_commit = off;
  perform evm_private.prepare_partitions(chain_id);

  chores := array(select evm_private.chores_due(chain_id));
  behind := array(
    select coverage.subscription
    from evm_private.coverage as coverage
    join evm.subscriptions as config on config.name = coverage.subscription
    where coverage.chain_id = schedule.chain_id and config.enabled
      and not isempty(coverage.missing));
  -- Taking a lock is a write, which a runner with nothing to do must not make.
  if chores || behind <> '{}' then
    perform evm_private.take_lock('schedule ' || chain_id);
  end if;

  perform evm_private.enqueue(chain_id, jsonb_build_object('kind', chore), 2)
  from unnest(chores) as chore
  where not exists (
    select from evm_private.jobs as job where job.queue = chain_queue and job.kind = chore);

  -- Only as many jobs as the runners can start soon: the rest stays a set of block numbers.
  select 1 + coalesce(sum(runner.concurrency), 0) - (
    select count(*) from evm_private.jobs as job
    where job.queue = chain_queue and job.kind = 'range' and (job.running or job.ready))
  into room
  from evm_private.runners as runner
  where runner.chains is null or chain_id = any (runner.chains);

  if room > 0 and behind <> '{}' then
    busy := evm_private.busy_subscriptions(behind);
    while room > 0 and evm_private.schedule_range(chain_id, busy) loop
      room := room - 1;
    end loop;
  end if;

  return (select count(*) from evm_private.jobs as job where job.queue = chain_queue and job.ready);
end;
$$;

comment on function evm_private.schedule is
  'Tops up the chain''s queue, and returns how many jobs are ready to start.';
