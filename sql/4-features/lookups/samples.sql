-- Runners hold a sample of each subscription's balances against the node. Only what differs is
-- kept, so that evm.balance_checks otherwise holds just what evm.reconcile asked for.

create or replace function evm_private.has_caught_up(subscription text)
returns boolean
language plpgsql stable
set search_path = pg_catalog, pg_temp
as $$
begin
  return (
    select config.enabled
      -- On a fast chain the follower is always busy with a few blocks.
      and coverage.wanted * evm_private.blocks_between(
            0, greatest(state.handed_over_block, state.head_block - chain.confirmations - 32))
          <@ case when scan.sampled_at is null then coverage.covered else progress.covered end
      -- After a restart the head on record may be so old that the node has no state for it.
      and (not upper_inf(coverage.wanted) or state.head_checked_at > now() - interval '1 minute')
      and not exists (select from evm_private.unsettled as work where work.subscription = $1)
    from evm_private.account_scans as scan
    join evm_private.coverage as coverage using (subscription, chain_id)
    join evm_private.progress as progress using (subscription, chain_id)
    join evm_private.chain_state as state using (chain_id)
    join evm.chains as chain using (chain_id)
    join evm.subscriptions as config on config.name = scan.subscription
    where scan.subscription = $1);
end;
$$;

comment on function evm_private.has_caught_up is
  'Whether an enabled balance subscription has its blocks, and they are settled. Once it has been '
  'sampled, the catch-ups of a watchlist that keeps growing do not count.';

create or replace view evm_private.due_samples as
select scan.*
from evm_private.account_scans as scan
join evm.chains as chain using (chain_id)
where not isempty(scan.unsampled) and case
  when chain.balance_sample_size = 0
    or scan.sampled_at > clock_timestamp() - chain.balance_sample_interval then false
  else evm_private.has_caught_up(scan.subscription)
end;

comment on view evm_private.due_samples is
  'The subscriptions that have caught up with new blocks, after a backfill or their interval.';

create or replace function evm_private.confirm_checks(
  chain_id bigint, subscription text, head_block bigint
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with doubted as (
    select distinct on (address, token)
           address, token, checked.block_number, least(upper(stretch) - 1, head_block) as later
    from evm.balance_checks as checked
    join evm_private.accounts as account using (chain_id, address, token)
    cross join evm_private.account_coverage($1, address, token) as coverage
    join unnest(coverage.covered) as stretch on stretch @> checked.block_number
    where checked.chain_id = $1 and checked.automatic and account.subscription = $2
      and checked.first_differing_block = checked.block_number
  )
  update evm.balance_checks as checked
  set (block_number, due_at, attempts) = (doubted.later, now(), 0)
  from doubted
  where (checked.chain_id, checked.block_number, checked.address, checked.token)
      = ($1, doubted.block_number, doubted.address, doubted.token)
    and doubted.later > doubted.block_number
    and not exists (
      select from evm.balance_checks as other
      where (other.chain_id, other.block_number, other.address, other.token)
        = ($1, doubted.later, doubted.address, doubted.token));
$$;

comment on function evm_private.confirm_checks is
  'Moves to a later block the automatic rows that rest on one answer, which a node behind a '
  'balancer may have given from another fork. A true difference is found there too.';

create or replace function evm_private.plan_samples(chain_id bigint, head_block bigint)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  scan evm_private.account_scans;
  calls jsonb;
  awaits_anchor boolean;
begin
  select * into scan from evm_private.due_samples as due
  where due.chain_id = $1 order by due.sampled_at nulls first limit 1;
  if not found then
    return null;
  end if;
  perform evm_private.forget_checks($1, scan.subscription);
  perform evm_private.confirm_checks($1, scan.subscription, head_block);

  select jsonb_agg(evm_private.balance_call(drawn.address, drawn.token, drawn.block_number)
    || jsonb_build_object('subscription', scan.subscription))
  into calls
  from evm_private.balance_scopes as scope
  join evm.chains as chain using (chain_id)
  cross join evm_private.draw_sample(
    scope, scan.unsampled * scope.covered, head_block, chain.balance_sample_size) as drawn
  where scope.subscription = scan.subscription;

  if calls is not null then
    return jsonb_set(calls, '{0,blocks}', to_jsonb(scan.unsampled::text));
  end if;

  -- An account that awaits its anchor gets its turn later, but not so soon that nobody can rest.
  awaits_anchor := exists (
    select from evm_private.accounts as account
    where account.subscription = scan.subscription and account.problem is not null);
  update evm_private.account_scans
  set sampled_at = now() + case when awaits_anchor then (
        select greatest(interval '1 minute' - chain.balance_sample_interval, '0')
        from evm.chains as chain where chain.chain_id = $1
      ) else '0' end,
      unsampled = case when awaits_anchor then unsampled else '{}' end
  where subscription = scan.subscription;
  return '[]';
end;
$$;

comment on function evm_private.plan_samples is
  'The lookups for the sample of one subscription; an empty list if it has nothing to check, and '
  'NULL if no sample is due. The first lookup names the `blocks` that the sample stands for.';

create or replace function evm_private.store_samples(chain_id bigint, answered jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  sampled constant text := answered #>> '{0,subscription}';
  answer record;
  kept evm.balance_checks[] := '{}';
begin
  -- One at a time, because each row that is kept leaves less room for the next.
  for answer in
    select * from evm_private.balance_answers(answered) as given
    where given.balance <> evm.balance_at($1, given.address, given.block_number, given.token)
  loop
    with added as (
      insert into evm.balance_checks as checked
        (chain_id, block_number, address, token, node_balance, checked_at, due_at, automatic)
      select $1, answer.block_number, answer.address, answer.token, answer.balance, now(), null,
             true
      where evm_private.sample_room($1, sampled, answer.token) > 0
      on conflict do nothing
      returning checked
    )
    select kept || array_agg(added.checked) into kept from added;
  end loop;
  perform evm_private.compare_checks($1, kept);

  update evm_private.account_scans as scan
  set sampled_at = now(),
      balances_compared = scan.balances_compared + outcome.compared,
      balances_unanswered = scan.balances_unanswered + outcome.unanswered,
      (failed_samples, unsampled) = (
        select case when again then scan.failed_samples + 1 else 0 end,
               scan.unsampled
                 - case when again then '{}' else (answered #>> '{0,blocks}')::int8multirange end
        from (
          select outcome.may_pass and scan.failed_samples + 1 < evm_private.most_check_failures()
        ) as asked (again))
  from (
    select count(balance) as compared, count(*) - count(balance) as unanswered,
           coalesce(bool_or(failure not in ('pruned_history', 'reverted')), false) as may_pass
    from evm_private.balance_answers(answered)
  ) as outcome
  where scan.subscription = sampled;
end;
$$;

comment on function evm_private.store_samples is
  'Keeps the differences of a sample in evm.balance_checks. What the node cannot answer is no '
  'difference. After a failure that may pass, the blocks get another sample at the usual time.';
