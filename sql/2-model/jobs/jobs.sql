create or replace function evm_private.queue_name(chain_id bigint)
returns text
language sql
immutable
as $$
  select coalesce('chain_' operator(pg_catalog.||) chain_id::pg_catalog.text, 'feeds');
$$;

comment on function evm_private.queue_name is
  'Each chain has its own pg-boss queue, so that one chain cannot hold up another. NULL gives '
  'that of the feeds, which belong to no one chain.';

create or replace view evm_private.jobs as
select
  job.id,
  job.name as queue,
  (job.data ->> 'chain_id')::bigint as chain_id,
  job.data ->> 'kind' as kind,
  (job.data ->> 'blocks')::int8range as blocks,
  array(select jsonb_array_elements_text(job.data -> 'subscriptions')) as subscriptions,
  (job.data -> 'per_block')::boolean as per_block,
  job.state = 'active' as running,
  job.state <> 'active' and job.start_after <= now() as ready,
  job.start_after,
  job.started_on,
  job.heartbeat_on,
  job.retry_count + (job.started_on is not null)::integer as attempts,
  failure ->> 'message' as error,
  failure ->> 'kind' as error_kind,
  failure -> 'endpoints' as distrusted,
  -- Whether the range may be at fault, rather than the endpoints or the moment.
  failure ->> 'kind' not in ('outage', 'moved', 'lasting') as range_at_fault
from evm_jobs.job as job
-- The pieces of a split job inherit its failure.
cross join lateral (select coalesce(job.output, job.data -> 'failure') as failure) as latest
where job.state <= 'active';

comment on view evm_private.jobs is 'The pg-boss jobs that are waiting or running.';

create or replace function evm_private.enqueue(chain_id bigint, work jsonb, priority integer)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- A row inserted from SQL takes the column defaults, not its queue's. Retries never run out.
  insert into evm_jobs.job (
    name, data, priority, policy, created_on, keep_until,
    retry_limit, retry_delay, retry_backoff, retry_delay_max
  )
  values (
    evm_private.queue_name(chain_id), work || jsonb_build_object('chain_id', chain_id), priority,
    'standard', clock_timestamp(), now() + interval '100 years',
    2147483647, 1, true, 300
  );
$$;

comment on function evm_private.enqueue is
  'Adds a job to the chain''s queue. `work` becomes its data, and must name its `kind`.';

create or replace function evm_private.enqueue_range(
  chain_id bigint, blocks int8range, subscriptions text[], priority integer,
  failure jsonb default null
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.enqueue(
    enqueue_range.chain_id,
    jsonb_strip_nulls(jsonb_build_object(
      'kind', 'range', 'blocks', blocks::text, 'subscriptions', subscriptions,
      'per_block', bool_or(dataset.parts is not null), 'failure', failure)),
    priority)
  from evm_private.matchers as matcher
  join evm_private.chain_datasets as dataset
    on (dataset.chain_id, dataset.name) = (matcher.chain_id, matcher.root)
  where matcher.subscription = any (subscriptions);
$$;

comment on function evm_private.enqueue_range is
  'Queues one job that fetches these blocks for all these subscriptions. `failure` is that of the '
  'job which it was split from, if any.';

create or replace function evm_private.drop_jobs(ids uuid[])
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Jobs are disposable, so one that somebody else is changing can be left.
  delete from evm_jobs.job
  where (name, id) in (
    select name, id from evm_jobs.job where id = any (ids) for update skip locked);
$$;

comment on function evm_private.drop_jobs is
  'Deletes these jobs, except any that another transaction has locked. A runner that has one goes '
  'on with it, and blocks that stay missing are scheduled again.';

create or replace function evm_private.drop_waiting_jobs(subscriptions text[])
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.drop_jobs(array(
    select job.id from evm_private.jobs as job
    where job.subscriptions && $1 and not job.running
  ));
$$;

create or replace function evm_private.retry_now(chain_id bigint, subscriptions text[] default null)
returns bigint
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.wake_runners();

  with hurried as (
    update evm_jobs.job as job
    set start_after = now()
    where (job.name, job.id) in (
      select waiting.name, waiting.id
      from evm_jobs.job as waiting
      where waiting.name = evm_private.queue_name(chain_id)
        and waiting.state < 'active'
        and waiting.start_after > now()
        and (subscriptions is null or waiting.data -> 'subscriptions' ?| subscriptions)
      for update skip locked)
    returning job.id
  )
  select count(*) from hurried;
$$;

comment on function evm_private.retry_now is
  'Ends the back-off of the chain''s failed jobs, or only of those that serve one of these '
  'subscriptions. Returns how many were waiting.';

create or replace function evm_private.finish_job(job_id uuid)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select set_config('synchronous_commit', 'off', true);

  -- Whatever mended this job may have mended its neighbours.
  select evm_private.retry_now(job.chain_id, job.subscriptions)
  from evm_private.jobs as job
  where job.id = job_id and job.attempts > 1;

  -- Coverage records the outcome, and a part that was left over is scheduled anew.
  delete from evm_jobs.job where id = job_id;
$$;

comment on function evm_private.finish_job is
  'Deletes a job that has ended without an error. If it had failed before, the other failed jobs '
  'of its subscriptions are retried at once.';

create or replace function evm_private.retry_on_new_endpoints()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  perform evm_private.retry_now(new.chain_id);
  perform evm_private.wake_runners('head');
  return null;
end;
$$;

create or replace trigger retry_on_new_endpoints
after insert or update on evm.endpoints
for each row execute function evm_private.retry_on_new_endpoints();
