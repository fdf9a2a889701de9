create or replace function evm_private.idle_verdict(chains bigint[], since timestamptz)
returns table (idle boolean, problem text)
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set plan_cache_mode = force_generic_plan
as $$
#variable_conflict use_column
begin
  -- The usual answer, without planning the whole question.
  if exists (
    select from evm_private.chain_state as state
    join evm.chains as config using (chain_id)
    join evm_private.jobs as job using (chain_id)
    where config.enabled and (chains is null or chain_id = any (chains))
      and state.finality_problem is null and (job.running or job.ready)
  ) then
    return query select false, null;
    return;
  end if;

  return query
    with chain as materialized (
      select state.*
      from evm_private.chain_state as state
      join evm.chains as config using (chain_id)
      where config.enabled and (chains is null or state.chain_id = any (chains))
    ),
    subscription as materialized (
      select
        judged.*,
        -- What an earlier runner found out may no longer hold.
        greatest(chain.head_checked_at, chain.head_failed_at) >= since as looked,
        chain.head_checked_at >= since as confirmed
      from evm_private.subscription_states as judged
      join chain using (chain_id)
      where judged.state <> 'paused'
    ),
    handler as materialized (
      select judged.*
      from evm_private.handler_states as judged
      join chain using (chain_id)
      where chain.finality_problem is null
    ),
    feeds as materialized (
      select * from evm_private.feeds_verdict(chains, since)
    ),
    rollups as materialized (
      select * from evm_private.rollups_verdict(chains, since)
    ),
    chore as materialized (
      select job.*
      from evm_private.jobs as job
      join chain using (chain_id)
      where chain.finality_problem is null
    )
    select
      not exists (
        select from subscription
        where case state
          when 'blocked' then looked
          when 'live' then confirmed
          -- Its last blocks may have been orphaned while no runner watched.
          when 'complete' then upper(wanted) - 1 <= finalized_block or isempty(wanted) or confirmed
            or looked and chain_id in (select chain_id from evm_private.chain_problems where blocks)
        end is not true)
      -- Reads need no subscription, but do need a head, and may have been orphaned.
      and not exists (
        select from chain
        where (greatest(head_checked_at, head_failed_at) >= since) is not true
          and finality_problem is null
          and exists (
            select from evm.reads as read
            where read.chain_id = chain.chain_id
              and (read.due_at is not null or read.block_number > chain.finalized_block))
          and exists (
            select from evm.endpoints as endpoint
            where endpoint.chain_id = chain.chain_id and endpoint.enabled and kind = 'rpc'))
      and not exists (
        select from handler
        where state = 'working' or state = 'failing' and (failures < 3 or failed_at < since))
      and (select idle from feeds) and (select idle from rollups)
      and not exists (select from chore where running or ready or kind <> 'range' and attempts < 3)
      and not exists (
        select from chain, evm_private.chores_due(chain.chain_id) as due
        where chain.finality_problem is null
          and (chain.chain_id, due) not in (select chain_id, kind from chore)),
      coalesce(
        (select format('subscription %s is blocked: %s',
                       subscription, coalesce(chain_problem, job_problem))
         from subscription
         where state = 'blocked'
         order by subscription
         limit 1),
        (select format('handler %s is %s: %s', handler.handler, state, problem)
         from handler
         where problem is not null
         order by handler.handler
         limit 1),
        (select problem from feeds),
        (select problem from rollups),
        (select format('chain %s: %s', chain_id, error) from chore
         where kind not in ('range', 'index')
         limit 1));
end;
$$;

comment on function evm_private.idle_verdict is
  'Whether runners of these chains (NULL: all) have nothing more to do, judged by a head that was '
  'read after `since`. If they are idle because something is stuck, `problem` says what.';
