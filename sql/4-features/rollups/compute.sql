create or replace function evm_private.compute_bucket(config evm.rollups, bucket timestamptz)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  began constant timestamptz := clock_timestamp();
  target constant text := format('evm_decoded.%I', config.name);
  problem text;
begin
  begin
    if not evm_private.is_pruned(config.name, bucket) then
      execute format('delete from %s where bucket = $1', target) using bucket;
      if evm_private.bucket_has_rows(config, bucket) then
        perform evm_private.run_query(config, 'insert into ' || target, bucket);
      end if;
    end if;
    -- Asked again, since a prune may have committed while the query ran.
    if evm_private.is_pruned(config.name, bucket) then
      raise sqlstate 'EV900';
    end if;
  exception
    when sqlstate 'EV900' then
      problem := 'it has changed since some of its rows were pruned, and keeps its earlier value';
      update evm_private.rollup_buckets as known
      set due_since = null, error = problem
      where (known.rollup, known.bucket) = (config.name, $2);
      return;
    when others or query_canceled or assert_failure then
      problem := left(sqlerrm, 1000);
  end;

  update evm_private.rollup_buckets as known
  set
    due_since = case when problem is not null then known.due_since end,
    computed_at = case when problem is null then clock_timestamp() else known.computed_at end,
    error = problem,
    -- So a bucket that keeps changing takes at most a fifth of a core.
    not_before = clock_timestamp() + greatest(
      4 * (clock_timestamp() - began), case when problem is not null then interval '5 seconds' end)
  where (known.rollup, known.bucket) = (config.name, $2);
end;
$$;

comment on function evm_private.compute_bucket is
  'Replaces a bucket''s rows by those of the query, or records why not. Hold the rollup''s lock.';

create or replace function evm_private.step_rollup(name text)
returns boolean
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  config evm.rollups;
  due timestamptz;
begin
  perform evm_private.mark_lock('rollup ' || name);
  select * into config from evm.rollups as rollup where rollup.name = $1;
  if not found then
    return false;
  end if;

  -- A paused one does this too, or it would gather a row for every landing.
  perform evm_private.find_due_buckets(config);
  for due in
    select bucket from evm_private.rollup_buckets
    where rollup = $1 and due_since is not null and not_before <= clock_timestamp()
      and config.enabled
    order by error is not null, due_since, bucket
  loop
    perform evm_private.compute_bucket(config, due);
    -- Its readers see progress, and an edit of it need not wait for all of history.
    if clock_timestamp() > statement_timestamp() + interval '500 milliseconds' then
      return true;
    end if;
  end loop;
  return false;
end;
$$;

comment on function evm_private.step_rollup is
  'Computes the buckets of a rollup that are due, for a short while. True if there may be more.';

create or replace function evm_private.rollups_due()
returns setof text
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
begin
  return query
    select config.name from evm.rollups as config
    where exists (select from evm_private.rollup_changes where rollup = config.name)
      or config.enabled and exists (
        select from evm_private.rollup_buckets
        where rollup = config.name and due_since is not null and not_before <= clock_timestamp());
end;
$$;

create or replace function evm_private.prune_rollups(chain_id bigint, below int8multirange)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(
    format('rollup %s has yet to compute the buckets of block %s', rollup, min(block)),
    'Prune below that block, or wait for it in evm.rollup_status.')
  from (
    select rollup, lower(blocks * below) from evm_private.rollup_changes as change
    where change.chain_id = $1 and blocks && below and exists (
      select from evm.rollups as config
      join evm_private.progress as progress on progress.subscription = any (config.subscriptions)
      where config.name = change.rollup and progress.covered && change.blocks * below)
    union all
    select rollup, from_block from evm_private.rollup_spans as span
    join evm_private.rollup_buckets using (rollup, bucket)
    where span.chain_id = $1 and from_block <@ below and due_since is not null
      and not evm_private.is_pruned(rollup, bucket)
  ) as behind (rollup, block)
  group by rollup;

  delete from evm_private.rollup_prunes as prune
  where prune.chain_id = $1 and prune.blocks <@ below;
  insert into evm_private.rollup_prunes (rollup, chain_id, blocks)
  select distinct rollup, $1, below from evm_private.rollup_spans as span where span.chain_id = $1;
$$;

comment on function evm_private.prune_rollups is
  'Raises if a bucket with rows in these blocks has yet to be computed, since it never could be. '
  'Otherwise it notes that they are pruned.';

create or replace view evm.rollup_status as
select
  config.name,
  config.subscriptions,
  case
    when not config.enabled then 'paused'
    when due.failed > 0 then 'failing'
    when least(due.since, noted.since) is not null then 'working'
    else 'idle'
  end as state,
  due.buckets as due_buckets,
  least(due.since, noted.since) as behind_since,
  seen.computed_at,
  seen.problem
from evm.rollups as config
cross join lateral (
  select count(*), count(error), min(due_since) from evm_private.rollup_buckets
  where rollup = config.name and due_since is not null
) as due (buckets, failed, since)
cross join lateral (
  select min(noted_at) from evm_private.rollup_changes where rollup = config.name
) as noted (since)
cross join lateral (
  select max(computed_at), min(
    'bucket ' || to_char(bucket at time zone 'UTC', 'YYYY-MM-DD HH24:MI:SS') || ' UTC: ' || error)
  from evm_private.rollup_buckets
  where rollup = config.name
) as seen (computed_at, problem);

comment on view evm.rollup_status is 'How far each rollup has come, and what stands in its way.';
comment on column evm.rollup_status.name is 'The rollup.';
comment on column evm.rollup_status.subscriptions is 'The subscriptions whose rows it reads.';
comment on column evm.rollup_status.state is
  'working; idle: every bucket equals its query; paused; or failing: the query raises for some '
  'bucket, which is tried again.';
comment on column evm.rollup_status.due_buckets is 'How many buckets wait to be computed.';
comment on column evm.rollup_status.behind_since is
  'When the oldest change was made that it does not show yet. NULL if there is none.';
comment on column evm.rollup_status.computed_at is 'When a bucket was last computed.';
comment on column evm.rollup_status.problem is
  'The first bucket that does not equal its query, and why. NULL if all is well.';

create or replace function evm_private.rollups_verdict(
  chains bigint[], since timestamptz, out idle boolean, out problem text
)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set jit = off
as $$
begin
  idle := true;
  if not exists (select from evm.rollups) then
    return;
  end if;

  select
    count(*) filter (where exists (select from evm_private.rollup_changes where rollup = name)
      -- A failure counts once this runner has tried too.
      or exists (
        select from evm_private.rollup_buckets
        where rollup = name and due_since is not null
          and (error is null or not_before < since + interval '5 seconds'))) = 0,
    min(format('rollup %s is failing: %s', name, status.problem)) filter (where state = 'failing')
  into idle, problem
  from evm.rollup_status as status
  where state <> 'paused' and exists (
    select from evm_private.matchers as matcher
    where subscription = any (subscriptions) and (chains is null or chain_id = any (chains)));
end;
$$;

comment on function evm_private.rollups_verdict is 'What idle_verdict asks, for the rollups.';
