-- Removes the keys in host names from what an earlier release has stored.

create or replace function evm_private.move_usage(chain_id bigint, was text, becomes text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with moved as (
    delete from evm_private.rpc_calls as used
    where (used.chain_id, used.endpoint) = ($1, was)
    returning method, calls, errors
  )
  insert into evm_private.rpc_calls as total (chain_id, endpoint, method, calls, errors)
  select $1, becomes, method, calls, errors from moved
  on conflict (chain_id, endpoint, method) do update
  set calls = total.calls + excluded.calls, errors = total.errors + excluded.errors;
$$;

comment on function evm_private.move_usage is 'Adds the calls under one name to those of another.';

create or replace function evm_private.hide_host_keys()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- A name outlives its URL, and in the bill even its endpoint. A second one ends in -2.
  names constant jsonb := (
    select jsonb_object_agg(name, host)
    from (
      select name, evm_private.endpoint_host(url) from evm.endpoints
      union
      select endpoint, null from evm_private.rpc_calls
    ) as named (name, url_host)
    cross join regexp_replace(name, '-[0-9]{1,3}$', '') as host
    where (host = url_host or host collate "C" ~ '^[^ .A-Z]+(\.[^ .A-Z]+)+$')
      and evm_private.host_keys(host) <> '{}');
  pattern constant text := (
    select string_agg(regexp_replace(key, '\W', '\\\&', 'g'), '|' order by length(key) desc)
    from (
      select evm_private.endpoint_host(url) from evm.endpoints
      union
      select value from jsonb_each_text(names)
    ) as known (host)
    cross join unnest(evm_private.host_keys(host)) as key);
  endpoint evm.endpoints;
  renamed text;
  place record;
begin
  if pattern is null then
    return;
  end if;

  for endpoint in select * from evm.endpoints where names ? name order by endpoint_id loop
    update evm.endpoints set name = null where endpoint_id = endpoint.endpoint_id
    returning name into renamed;
    perform evm_private.move_usage(endpoint.chain_id, endpoint.name, renamed);
    raise warning 'endpoint % of chain % is now called %, since its name seemed to hold a key',
      endpoint.endpoint_id, endpoint.chain_id, renamed
      using hint = 'Readers and metrics have shown the old name, so replace the key.';
  end loop;
  perform evm_private.move_usage(
    used.chain_id, used.endpoint, evm_private.shown_host(used.endpoint))
  from (select distinct chain_id, calls.endpoint from evm_private.rpc_calls as calls) as used
  where names ? used.endpoint;

  -- A runner of the old release may be about to save an error, which this makes void.
  update evm_private.endpoint_states set generation = generation + 1 where true;
  for place in
    select attrelid::regclass as relation, attname, atttypid::regtype as type
    from pg_attribute
    where not attisdropped and (attrelid::regclass::text, attname::text) in (
      ('evm_private.endpoint_states', 'last_error'), ('evm_private.chain_state', 'head_problem'),
      ('evm_private.mempools', 'problem'), ('evm_jobs.job', 'output'), ('evm_jobs.job', 'data'),
      ('evm_private.accounts', 'problem'), ('evm.balance_checks', 'problem'),
      ('evm.tokens', 'problem'), ('evm.reads', 'error'))
  loop
    execute format(
      'update %1$s set %2$I = regexp_replace(%2$I::text collate "C", $1, ''***'', ''gi'')::%3$s
       where %2$I::text collate "C" ~* $1',
      place.relation, place.attname, place.type)
    using pattern;
  end loop;
end;
$$;

comment on function evm_private.hide_host_keys is
  'Renames the endpoints that are called after a host with a key in it, in the bill too, and '
  'blanks those keys in stored errors.';
