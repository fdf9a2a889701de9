create or replace function evm_private.reset_endpoint_state()
returns trigger
language plpgsql security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if (new.chain_id, new.kind, new.url, new.headers)
    is distinct from (old.chain_id, old.kind, old.url, old.headers)
  then
    insert into evm_private.endpoint_states as state (endpoint_id)
    values (new.endpoint_id)
    on conflict (endpoint_id) do update
    set generation = state.generation + 1, health = default, last_error = null,
        last_error_at = null, head_block = null, limits = default, unsupported = default,
        reported_at = null;
  end if;
  return null;
end;
$$;

create or replace trigger reset_endpoint_state
after insert or update on evm.endpoints
for each row execute function evm_private.reset_endpoint_state();

create or replace function evm_private.announce_endpoints()
returns trigger
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  perform pg_notify('evm_private', 'endpoints');
  return null;
end;
$$;

create or replace trigger announce_endpoints
after insert or update or delete or truncate on evm.endpoints
for each statement execute function evm_private.announce_endpoints();

create or replace function evm_private.forget_limits(chain_id bigint)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm_private.endpoint_states as state
  set generation = state.generation + 1, health = default, limits = default, unsupported = default
  from evm.endpoints as endpoint
  where endpoint.endpoint_id = state.endpoint_id and endpoint.chain_id = forget_limits.chain_id;

  select pg_notify('evm_private', 'endpoints');
$$;

comment on function evm_private.forget_limits is
  'Has every runner learn the health, limits and methods of a chain''s endpoints afresh.';

create or replace function evm_private.add_endpoint(chain_id bigint, url text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Runners that start together with the same URL must add it once.
  select evm_private.take_lock('new endpoint');

  insert into evm.chains (chain_id) values (add_endpoint.chain_id) on conflict do nothing;

  insert into evm.endpoints (chain_id, url)
  select add_endpoint.chain_id, add_endpoint.url
  where not exists (
    select from evm.endpoints as endpoint
    where (endpoint.chain_id, endpoint.url) = (add_endpoint.chain_id, add_endpoint.url)
  );
$$;

comment on function evm_private.add_endpoint is 'Adds an endpoint and its chain, unless present.';
