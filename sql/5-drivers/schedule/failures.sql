create or replace function evm_private.failure_kind(chain_id bigint, cause text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case
    when cause in ('method_unsupported', 'auth') then 'lasting'
    when cause in ('no_endpoint', 'rate_limited', 'database_busy') then 'outage'
    when cause in ('transient', 'not_yet_available') and state.head_problem is not null
      then 'outage'
    else cause
  end
  from evm_private.chain_state as state
  where state.chain_id = failure_kind.chain_id;
$$;

comment on function evm_private.failure_kind is
  'Sorts the runner''s cause of a failure. `lasting` needs a person, and `outage` is the fault of '
  'the endpoints and not of the blocks. Any other cause is returned as it is.';

create or replace function evm_private.split_job(
  job evm_private.jobs, missing_for text[], failure jsonb
)
returns table (blocks int8range, subscriptions text[])
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  size constant bigint := upper(job.blocks) - lower(job.blocks);
  piece_size constant bigint := (size + 3) / 4;
  half constant integer := cardinality(missing_for) / 2;
  surrounded boolean;
begin
  -- Split by dataset and includes first: an endpoint may lack what only some subscriptions need.
  return query
    select job.blocks, alike.names
    from (
      select array_agg(matcher.subscription) as names, count(*) over () as kinds
      from evm_private.matchers as matcher
      where matcher.subscription = any (missing_for)
      group by matcher.root, matcher.includes
    ) as alike
    where alike.kinds > 1 or not job.subscriptions <@ missing_for;
  if found or failure ->> 'kind' in ('outage', 'moved', 'lasting') then
    return;
  end if;

  -- Where a long stretch fails throughout, only its ends are worth finding.
  select count(*) >= 24
    and bool_or(upper(other.blocks) = lower(job.blocks))
    and bool_or(lower(other.blocks) = upper(job.blocks))
    or count(*) >= 128
  into surrounded
  from evm_private.jobs as other
  where other.queue = job.queue and other.range_at_fault and other.subscriptions && missing_for;

  if surrounded then
    return;
  elsif size > 1 then
    return query
      select int8range(first_block, least(first_block + piece_size, upper(job.blocks))), missing_for
      from generate_series(lower(job.blocks), upper(job.blocks) - 1, piece_size) as first_block;
  elsif half > 0 then
    return query values (job.blocks, missing_for[:half]), (job.blocks, missing_for[half + 1:]);
  end if;
end;
$$;

comment on function evm_private.split_job is
  'The smaller jobs that would show what makes this one fail; none if it is to be retried whole.';

create or replace function evm_private.fail_job(
  job_id uuid, cause text, message text, endpoints text[]
)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  job evm_private.jobs;
  failure jsonb;
  missing_for text[];
begin
  select * into job from evm_private.jobs as candidate where candidate.id = job_id;
  if not found then
    return null;
  end if;
  failure := jsonb_build_object(
    'kind', evm_private.failure_kind(job.chain_id, cause),
    'message', left(message, 1000),
    'endpoints', endpoints);
  if job.kind <> 'range' then
    return failure;
  end if;

  missing_for := array(
    select coverage.subscription
    from evm_private.coverage as coverage
    join evm.subscriptions as config on config.name = coverage.subscription
    where coverage.subscription = any (job.subscriptions)
      and coverage.missing && job.blocks
      and config.enabled
    order by 1);

  if cardinality(missing_for) > 0 then
    -- One failure may be chance, unless others in the job have just succeeded.
    if job.error is null and job.subscriptions <@ missing_for
      and failure ->> 'kind' <> 'lasting' then
      return failure;
    end if;

    perform evm_private.enqueue_range(job.chain_id, piece.blocks, piece.subscriptions, 0, failure)
    from evm_private.split_job(job, missing_for, failure) as piece;
    if not found then
      return failure;
    end if;
  end if;

  perform evm_private.drop_jobs(array[job_id]);
  return null;
end;
$$;

comment on function evm_private.fail_job is
  'Decides what follows from a failed job. Returns the failure, for pg-boss to retry the job with. '
  'NULL means that the job is gone: it was split into smaller ones, or is no longer needed.';
