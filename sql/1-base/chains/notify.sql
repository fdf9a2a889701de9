create or replace function evm_private.wake_runners(reason text default 'work')
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select pg_notify('evm_private', reason);
$$;

comment on function evm_private.wake_runners is
  'Notifies the runners at commit. With ''work'' they schedule and take jobs. With ''head'' they '
  'also ask the node for its head. With ''feeds'' they schedule only the jobs of feeds.';

create or replace function evm_private.announce(
  event text, chain_id bigint, subscription text, from_block bigint, to_block bigint
)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select pg_notify('evm', json_build_object(
    'event', event, 'chain_id', chain_id, 'subscription', subscription,
    'from_block', from_block, 'to_block', to_block
  )::text);
$$;

comment on function evm_private.announce is 'Sends an event on the public channel `evm` at commit.';
