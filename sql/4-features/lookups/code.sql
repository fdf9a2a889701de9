-- A mistyped address, or one of another chain, matches nothing and would look like a quiet one.

create or replace view evm_private.expected_contracts as
select matcher.subscription, matcher.chain_id, address
from evm_private.matchers as matcher
cross join unnest((case
  when matcher.root in ('logs', 'reads') then matcher.addresses
  when matcher.filter ? 'entries' then evm_private.filter_bytes(matcher.filter -> 'to_address')
  else matcher.tokens
end)[:100]) as address;

comment on view evm_private.expected_contracts is
  'The first addresses of each subscription at which only a contract could give it a row.';

create or replace view evm_private.unchecked_contracts as
select expected.*
from evm_private.expected_contracts as expected
join evm.subscriptions as config on config.name = expected.subscription
join evm_private.coverage as coverage on coverage.subscription = expected.subscription
left join evm_private.code_checks as checked
  on (checked.chain_id, checked.address) = (expected.chain_id, expected.address)
where config.enabled and checked.has_code is not true
  -- Most contracts soon show themselves by a log, which costs no call.
  and not isempty(coverage.covered)
  and (isempty(coverage.missing) or evm_private.count_blocks(coverage.covered) > 100000)
  and (checked.asked_at is null
    or checked.asked_at < now() - interval '10 minutes' and not checked.has_code
      and upper_inf(coverage.wanted));

comment on view evm_private.unchecked_contracts is
  'The expected contracts whose code is to be asked for: once, and if there was none, again every '
  'ten minutes while the subscription follows the chain.';

create or replace function evm_private.note_emitters(chain_id bigint)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  unproven constant bytea[] := array(
    select address from evm_private.expected_contracts as expected where expected.chain_id = $1
    except
    select address from evm_private.code_checks as checked
    where checked.chain_id = $1 and has_code);
begin
  if unproven <> '{}' then
    insert into evm_private.code_checks (chain_id, address, has_code)
    select distinct $1, address, true from pg_temp.staged_logs where address = any (unproven)
    on conflict on constraint code_checks_pkey do update set has_code = true;
  end if;
end;
$$;

comment on function evm_private.note_emitters is
  'Notes the expected contracts that a staged log shows to exist. Hold the coverage lock.';

create or replace function evm_private.plan_code_checks(chain_id bigint, head_block bigint)
returns jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(evm_private.state_call('eth_getCode', to_jsonb(evm.hex(address)), head_block)
    || jsonb_build_object('address', address))
  from (
    select distinct address from evm_private.unchecked_contracts as unchecked
    where unchecked.chain_id = $1
    limit evm_private.lookups_per_batch()
  ) as due;
$$;

create or replace function evm_private.store_code_checks(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.take_lock('coverage ' || $1);

  insert into evm_private.code_checks as checked (chain_id, address, has_code, asked_at)
  select $1, address, case when failure is null then output <> '' end, now()
  from evm_private.answers(answered)
  on conflict (chain_id, address) do update
  set asked_at = now(), has_code = coalesce(excluded.has_code, checked.has_code)
  where checked.has_code is not true;
$$;

create or replace function evm_private.code_caveat(subscription text)
returns text
language plpgsql stable
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  -- Most installations have none, and evm.status asks for each subscription.
  if not exists (select from evm_private.code_checks where not has_code) then
    return null;
  end if;

  return (
    select format('%s%s has no code on chain %s. Check the address and the chain',
      min(evm.hex(address)), ', with ' || nullif(count(*) - 1, 0) || ' more,', chain_id)
    from evm_private.expected_contracts as expected
    join evm_private.code_checks as checked using (chain_id, address)
    where expected.subscription = $1 and not checked.has_code
    group by chain_id);
end;
$$;

comment on function evm_private.code_caveat is
  'The text for evm.status if a subscription expects a contract where there is none.';
