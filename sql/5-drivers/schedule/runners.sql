create or replace function evm_private.patience()
returns interval
language sql
immutable
as $$ select interval '6 seconds'; $$;

comment on function evm_private.patience is
  'How long a runner may be silent before others take over its jobs and its chains.';

create or replace function evm_private.stall_time()
returns interval
language sql
immutable
as $$ select interval '15 seconds'; $$;

comment on function evm_private.stall_time is
  'How long a look may be late, or a subscription lack blocks and get none, before it is a stall.';

create or replace view evm_private.live_runners as
select * from evm_private.runners
where seen_at > clock_timestamp() - evm_private.patience() or resting_until > clock_timestamp();

create or replace function evm_private.clear_away()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- Catch-ups are kept longer than any plan is valid, for the jobs that were on their way.
  done_before constant timestamptz := now() - interval '15 minutes';
begin
  -- Everything here can wait for the next tick, so nothing waits for a lock.
  delete from evm_private.runners
  where id in (
    select id from evm_private.runners
    where id not in (select id from evm_private.live_runners)
    for update skip locked);

  perform evm_private.drop_jobs(array_agg(id))
  from evm_jobs.job
  where state > 'active' or state = 'active' and heartbeat_on < now() - evm_private.patience()
  having count(*) > 0;

  -- Only its catch-up shows that a search has not looked for a member, so the search goes first.
  delete from evm_private.searches
  where (subscription, catches_up) in (
    select subscription, catches_up from evm_private.searches as search
    where exists (
      select from evm_private.catch_ups as catch_up
      where catch_up.subscription = search.subscription and catch_up.version > search.version
        and isempty(blocks) and created_at < done_before)
    for update skip locked);

  delete from evm_private.catch_ups
  where (subscription, version) in (
    select subscription, version from evm_private.catch_ups as catch_up
    where isempty(blocks) and created_at < done_before and not exists (
      select from evm_private.searches as search
      where search.subscription = catch_up.subscription and search.version < catch_up.version)
    for update skip locked);
end;
$$;

comment on function evm_private.clear_away is
  'Deletes silent runners, jobs that have ended or lost their runner, and old finished catch-ups.';

create or replace view evm_private.chain_needs as
select
  chain.*,
  state.follower,
  state.head_problem,
  state.finality_problem is not null or exists (
    select from evm_private.progress as progress
    join evm.subscriptions as config on config.name = progress.subscription
    where progress.chain_id = chain.chain_id
      and config.enabled
      and (progress.from_block is null
        or progress.to_block is null
        or progress.wanted && evm_private.blocks_between(state.finalized_block + 1, null))
  ) as needs_heads
from (select chain_id, poll_interval, finality_depth from evm.chains where enabled) as chain
join evm_private.chain_state as state using (chain_id);

comment on view evm_private.chain_needs is
  'The enabled chains, and whether any subscription depends on what happens at their head.';

create or replace function evm_private.take_leases(runner evm_private.runners)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  with taken as (
    select state.chain_id, holder.id is null as was_vacant,
           state.chain_id = any (holder.overdue) as was_late
    from evm_private.chain_state as state
    left join evm_private.runners as holder on holder.id = state.follower
    where (runner.chains is null or state.chain_id = any (runner.chains))
      and state.follower is distinct from runner.id
      and (holder.id is null
        -- A lease needs progress, and not only a heartbeat.
        or state.chain_id = any (holder.overdue) and state.chain_id <> all (runner.overdue)
          -- If it is the node that is slow, somebody must be left to finish a look.
          and (state.seized_at > greatest(state.head_checked_at, now() - interval '2 minutes'))
            is not true
        -- One that rests may be dead, which matters once there is work.
        or runner.resting_until is null and holder.seen_at < now() - evm_private.patience())
    for update of state skip locked
  ),
  -- Time without a runner is no stall.
  forgotten as (
    delete from evm_private.lags
    where subscription in (
      select subscription from evm_private.lags
      where chain_id in (select chain_id from taken where was_vacant)
      for update skip locked)
  )
  update evm_private.chain_state as state
  set follower = runner.id, seized_at = case when taken.was_late then now() end
  from taken
  where taken.chain_id = state.chain_id;
end;
$$;

comment on function evm_private.take_leases is
  'Makes a runner the follower of those of its chains that have none, or none that gets on.';

create or replace function evm_private.tick(
  runner uuid, host text, pid integer, chains bigint[], concurrency integer, lateness jsonb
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
  late constant bigint[] := array(
    select key::bigint from jsonb_each(lateness)
    where value::float8 * interval '1 second' > evm_private.stall_time()
    order by 1);
  own evm_private.runners;
  rests boolean;
begin
  set local synchronous_commit = off;
  select * into own from evm_private.runners where id = runner;
  rests := own.id is not null and own.started_at < now() - interval '10 seconds'
    and not exists (
      select from evm_private.chain_needs as chain
      where (tick.chains is null or chain.chain_id = any (tick.chains))
        and (chain.needs_heads or exists (
          select from evm_jobs.job where name = evm_private.queue_name(chain.chain_id))));

  -- A restart often comes with a mended setting.
  perform evm_private.retry_now(chain.chain_id) from evm.chains as chain where own.id is null;

  -- Most ticks only read.
  if own.id is null or own.overdue <> late or rests <> (own.resting_until is not null)
    or own.seen_at < now() - (case when rests then '20 seconds' else '2 seconds' end)::interval
  then
    insert into evm_private.runners (id, host, pid, chains, concurrency, overdue, resting_until)
    values (
      runner, host, pid, chains, concurrency, late,
      case when rests then now() + interval '30 seconds' end)
    on conflict (id) do update
    set seen_at = now(), overdue = excluded.overdue, resting_until = excluded.resting_until
    returning * into own;
  end if;
  perform evm_private.clear_away();
  perform evm_private.take_leases(own);

  return query
    select
      chain.chain_id,
      evm_private.queue_name(chain.chain_id),
      chain.follower is not distinct from runner,
      (1000 * extract(epoch from case
        when chain.needs_heads or chain.head_problem is not null
          then coalesce(chain.poll_interval, interval '1 second')
        else greatest(chain.poll_interval, interval '1 minute')
      end))::integer,
      chain.needs_heads,
      chain.finality_depth is null,
      exists (
        select from evm_private.mempool_matchers as matcher
        join evm.subscriptions as config on config.name = matcher.subscription
        where matcher.chain_id = chain.chain_id and config.enabled)
    from evm_private.chain_needs as chain
    where tick.chains is null or chain.chain_id = any (tick.chains);
end;
$$;

comment on function evm_private.tick is
  'A runner''s heartbeat, which also takes and renews leases. `lateness` maps each chain to the '
  'seconds that a successful look is overdue. Returns the orders for each chain to work on.';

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
