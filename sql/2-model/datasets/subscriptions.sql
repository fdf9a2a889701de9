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

create or replace function evm_private.edited_subscription(name text)
returns evm.subscriptions
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.lock_subscriptions(array[evm_private.keyword($1)]);
  select * from evm_private.require_subscription($1);
$$;

comment on function evm_private.edited_subscription is
  'Locks a subscription for an edit, and returns it as it is then. Raises if there is none.';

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
