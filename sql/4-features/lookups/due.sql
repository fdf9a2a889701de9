create or replace function evm_private.lookup_head(chain_id bigint)
returns bigint
language sql stable
return (
  select nullif(greatest(state.head_block - chain.confirmations, -1), -1)
  from evm_private.chain_state as state
  join evm.chains as chain using (chain_id)
  where state.chain_id = lookup_head.chain_id and chain.enabled and state.finality_problem is null
);

comment on function evm_private.lookup_head is
  'The newest block that may be asked about; NULL while none may.';

create or replace view evm_private.anchorable_subscriptions as
select scope.subscription, scope.chain_id
from evm_private.balance_scopes as scope
join evm.subscriptions as configured on configured.name = scope.subscription
where scope.is_anchored and configured.enabled
  and lower(scope.span) - 1 <= evm_private.lookup_head(scope.chain_id);

comment on view evm_private.anchorable_subscriptions is
  'The enabled balance subscriptions whose start the chain has reached, so that anchors can be '
  'read.';

create or replace function evm_private.lookups_due(chain_id bigint)
returns boolean
language plpgsql stable
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  head constant bigint := evm_private.lookup_head($1);
  -- Not now(): a row made due by a transaction that began after this one can be visible.
  moment constant timestamptz := clock_timestamp();
begin
  return head is not null and (
    exists (select from evm_private.unsettled as work where work.chain_id = $1)
    or exists (select from evm_private.outdated_scans as scan where scan.chain_id = $1)
    or exists (select from evm.tokens as token where token.chain_id = $1 and token.due_at <= moment)
    or exists (
      select from evm.balance_checks as checked
      where checked.chain_id = $1 and checked.due_at <= moment
    )
    or exists (
      select from evm_private.open_bisects as bisect
      where bisect.chain_id = $1 and bisect.bisect_at <= moment
    )
    or exists (select from evm_private.due_samples as due where due.chain_id = $1)
    or exists (
      select from evm.reads as read
      where read.chain_id = $1 and read.due_at <= moment
        and coalesce(read.block_number <= head, true)
    )
    or exists (
      select from evm_private.accounts as account
      where account.chain_id = $1 and account.due_at <= moment
        and account.subscription in (select subscription from evm_private.anchorable_subscriptions)
    )
    or evm_private.tallies_due($1)
    or exists (
      select from evm_private.unchecked_contracts as unchecked where unchecked.chain_id = $1
    )
  );
end;
$$;

comment on function evm_private.lookups_due is
  'Whether plan_lookups has work now. What failed is not due until its pause is over.';

create or replace function evm_private.lookups_pending(subscription text)
returns boolean
language sql stable
security definer
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm_private.matchers as matcher
    where matcher.subscription = $1
      and (matcher.includes || matcher.dataset)
        && '{native_balances,token_balances,token_transfers}'
      and evm_private.lookup_head(matcher.chain_id) is not null
      and (
        exists (select from evm_private.unsettled as work where work.subscription = $1)
        or exists (select from evm_private.outdated_scans as scan where scan.subscription = $1)
        or exists (
          select from evm.tokens as token
          where token.chain_id = matcher.chain_id and token.due_at <= (select clock_timestamp())
            and token.attempts = 0
        )
        or exists (
          select from evm_private.accounts as account
          join evm_private.anchorable_subscriptions using (subscription, chain_id)
          where account.chain_id = matcher.chain_id and account.subscription = $1
            and account.due_at <= (select clock_timestamp()) and account.problem is null
        )
        or exists (
          select from evm_private.due_samples as due
          where due.subscription = $1 and due.sampled_at is null
        )
      )
  ) or exists (
    select from evm_private.unchecked_contracts as unchecked
    where unchecked.subscription = $1 and evm_private.lookup_head(unchecked.chain_id) is not null
  );
$$;

comment on function evm_private.lookups_pending is
  'Whether some anchors, token metadata or code of a subscription, or the sample after its '
  'backfill, have yet to be asked for.';

create or replace function evm_private.retry_lookups(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_lookups($1);
  update evm_private.accounts set due_at = now() where accounts.chain_id = $1 and due_at > now();
  update evm.balance_checks set due_at = now()
  where balance_checks.chain_id = $1 and due_at > now();
  select evm_private.resume_bisects($1);
  update evm.tokens set due_at = now() where tokens.chain_id = $1 and due_at > now();
  update evm.reads set due_at = now() where reads.chain_id = $1 and due_at > now();
$$;

comment on function evm_private.retry_lookups is 'Ends the pause of every lookup that failed.';
