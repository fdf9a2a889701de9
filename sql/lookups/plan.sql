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
      select from evm.balance_checks as checked where checked.chain_id = $1
        and checked.due_at <= moment
    )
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
      )
  );
$$;

comment on function evm_private.lookups_pending is
  'Whether some anchors or token metadata of a subscription have yet to be asked for.';

create or replace function evm_private.lookup_fence(chain_id bigint)
returns bigint
language sql stable
return (select coalesce(max(id), 0) from evm.reorgs where reorgs.chain_id = lookup_fence.chain_id);

create or replace function evm_private.plan_lookups(chain_id bigint)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
set work_mem = '32MB'
as $$
declare
  head bigint;
  has_settled boolean := false;
  kind text;
  calls jsonb;
  newest bigint;
  witness jsonb;
begin
  perform evm_private.lock_lookups($1);
  head := evm_private.lookup_head($1);
  if head is null then
    return null;
  end if;
  perform evm_private.renew_scans($1);
  -- Each round takes one subscription, and a block at the head can have landed for many.
  while evm_private.settle($1) loop
    has_settled := true;
    exit when clock_timestamp() > statement_timestamp() + interval '200 milliseconds';
  end loop;

  foreach kind in array array['reads', 'tokens', 'anchors', 'checks'] loop
    calls := case kind
      when 'reads' then evm_private.plan_reads($1, head)
      when 'tokens' then evm_private.plan_tokens($1, head)
      when 'anchors' then evm_private.plan_anchors($1, head)
      when 'checks' then evm_private.plan_checks($1)
    end;
    exit when calls is not null;
  end loop;
  if calls is null then
    return case when has_settled then '{"calls": []}'::jsonb end;
  end if;

  -- A node on another fork would answer about other blocks of the same height. So a batch that
  -- reaches above the final block ends by asking for a header whose hash we know.
  select max((lookup -> 'block')::bigint) into newest from jsonb_array_elements(calls) as lookup;
  select jsonb_build_array(jsonb_build_object(
           'method', 'eth_getBlockByNumber',
           'params', jsonb_build_array('0x' || to_hex(recent.block_number), false),
           'block', recent.block_number,
           'expected_hash', evm.hex(recent.hash)))
  into witness
  from evm_private.recent_blocks as recent
  join evm_private.chain_state as state using (chain_id)
  where recent.chain_id = $1 and recent.block_number >= newest and newest > state.finalized_block
  order by recent.block_number
  limit 1;

  return jsonb_build_object(
    'kind', kind, 'fence', evm_private.lookup_fence($1), 'calls', calls || coalesce(witness, '[]'));
end;
$$;

comment on function evm_private.plan_lookups is
  'Does a bounded amount of bookkeeping, and returns the next batch of calls; NULL once nothing '
  'is due.';

create or replace function evm_private.store_lookups(chain_id bigint, plan jsonb, outcomes jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  expected_hash constant text := plan #>> '{calls,-1,expected_hash}';
  doubt jsonb;
  answered jsonb;
begin
  perform evm_private.lock_lookups($1);
  if (plan -> 'fence')::bigint <> evm_private.lookup_fence($1) then
    return;
  end if;

  if expected_hash is not null and expected_hash is distinct
    from lower(outcomes #>> '{-1,result}') then
    doubt := jsonb_build_object('failure', 'transient', 'message', coalesce(
      outcomes #>> '{-1,message}',
      format('the node is on another fork at block %s', plan #> '{calls,-1,block}')));
  end if;

  select jsonb_agg(lookup || coalesce(doubt, outcome)) into answered
  from rows from (jsonb_array_elements(plan -> 'calls'), jsonb_array_elements(outcomes))
    as pair (lookup, outcome)
  where not lookup ? 'expected_hash';

  case plan ->> 'kind'
    when 'reads' then perform evm_private.store_reads($1, answered);
    when 'tokens' then perform evm_private.store_tokens($1, answered);
    when 'anchors' then perform evm_private.store_anchors($1, answered);
    when 'checks' then perform evm_private.store_checks($1, answered);
  end case;
end;
$$;

comment on function evm_private.store_lookups is
  'Stores the outcomes of a plan''s calls, unless a rollback came between.';

create or replace function evm_private.retry_lookups(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_lookups($1);
  update evm_private.accounts set due_at = now() where accounts.chain_id = $1 and due_at > now();
  update evm.balance_checks set due_at = now() where balance_checks.chain_id = $1
    and due_at > now();
  update evm.tokens set due_at = now() where tokens.chain_id = $1 and due_at > now();
  update evm.reads set due_at = now() where reads.chain_id = $1 and due_at > now();
$$;

comment on function evm_private.retry_lookups is 'Ends the pause of every lookup that failed.';
