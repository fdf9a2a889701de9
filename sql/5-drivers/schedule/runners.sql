create or replace function evm_private.patience()
returns interval
language sql
immutable
as $$ select interval '6 seconds'; $$;

comment on function evm_private.patience is
  'How long a runner may be silent before others take over its jobs and its chains.';

create or replace function evm_private.clear_away()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  -- Everything here can wait for the next tick, so nothing waits for a lock.
  delete from evm_private.runners
  where id in (
    select id from evm_private.runners
    where seen_at < now() - evm_private.patience()
    for update skip locked);

  perform evm_private.drop_jobs(array_agg(id))
  from evm_jobs.job
  where state > 'active' or state = 'active' and heartbeat_on < now() - evm_private.patience()
  having count(*) > 0;

  -- Kept longer than any plan is valid, for the jobs that were on their way.
  delete from evm_private.catch_ups
  where (subscription, version) in (
    select subscription, version from evm_private.catch_ups
    where isempty(blocks) and created_at < now() - interval '15 minutes'
    for update skip locked);
end;
$$;

comment on function evm_private.clear_away is
  'Deletes silent runners, jobs that have ended or lost their runner, and old finished catch-ups.';

create or replace function evm_private.tick(
  runner uuid, host text, pid integer, chains bigint[], concurrency integer
)
returns table (
  chain_id bigint, queue text, follows boolean, poll_ms integer,
  needs_heads boolean, needs_tag boolean, needs_mempool boolean
)
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set plan_cache_mode = force_generic_plan
as $$
declare
  is_new constant boolean := not exists (select from evm_private.runners where id = runner);
begin
  set local synchronous_commit = off;

  insert into evm_private.runners (id, host, pid, chains, concurrency)
  values (runner, host, pid, chains, concurrency)
  on conflict (id) do update set seen_at = now();
  perform evm_private.clear_away();

  update evm_private.chain_state as state
  set follower = runner
  where state.chain_id in (
    select vacant.chain_id
    from evm_private.chain_state as vacant
    where (tick.chains is null or vacant.chain_id = any (tick.chains))
      and not exists (select from evm_private.runners as holder where holder.id = vacant.follower)
    for update skip locked);

  -- A restart often comes with a mended setting.
  perform evm_private.retry_now(chain.chain_id) from evm.chains as chain where is_new;

  return query
    select
      chain.chain_id,
      evm_private.queue_name(chain.chain_id),
      state.follower is not distinct from runner,
      (1000 * extract(epoch from case
        when watched.needed or state.head_problem is not null
          then coalesce(chain.poll_interval, interval '1 second')
        else greatest(chain.poll_interval, interval '1 minute')
      end))::integer,
      watched.needed,
      chain.finality_depth is null,
      exists (
        select from evm_private.mempool_matchers as matcher
        join evm.subscriptions as config on config.name = matcher.subscription
        where matcher.chain_id = chain.chain_id and config.enabled)
    from evm.chains as chain
    join evm_private.chain_state as state on state.chain_id = chain.chain_id
    cross join lateral (
      select state.finality_problem is not null or exists (
        select from evm_private.progress as progress
        join evm.subscriptions as config on config.name = progress.subscription
        where progress.chain_id = chain.chain_id
          and config.enabled
          and (progress.from_block is null
            or progress.to_block is null
            or progress.wanted && evm_private.blocks_between(state.finalized_block + 1, null))
      ) as needed
    ) as watched
    where chain.enabled and (tick.chains is null or chain.chain_id = any (tick.chains));
end;
$$;

comment on function evm_private.tick is
  'A runner''s heartbeat. It keeps the runner''s leases, and takes that of any chain without a '
  'follower. Returns a row for each enabled chain among `chains` (NULL: all), saying how to follow '
  'it.';

create or replace function evm_private.leave(runner uuid)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  delete from evm_private.runners where id = runner;
  select evm_private.wake_runners('head');
$$;

comment on function evm_private.leave is
  'Removes a runner that is stopping, so that others take over its chains at once.';
