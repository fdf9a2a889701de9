create or replace function evm_private.require_subscription(name text)
returns evm.subscriptions
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  subscription evm.subscriptions;
begin
  select * into subscription
  from evm.subscriptions as candidate
  where candidate.name = evm_private.keyword(require_subscription.name);

  if not found then
    raise exception 'subscription % does not exist', quote_nullable(name)
      using errcode = 'undefined_object', hint = 'evm.subscriptions lists their names.';
  end if;
  return subscription;
end;
$$;

create or replace function evm_private.subscriptions_on(chain_id bigint)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select array(
    select matcher.subscription from evm_private.matchers as matcher where matcher.chain_id = $1
  );
$$;

comment on function evm_private.subscriptions_on is
  'The names of the chain''s subscriptions, paused ones too, except those to the mempool.';
