create or replace function evm_private.report_endpoints(reports jsonb, usage jsonb)
returns integer[]
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.rpc_calls as total (chain_id, endpoint, method, calls, errors)
  select
    used.chain_id,
    -- A runner that an upgrade has just stopped may still use a name that held a key.
    case when used.endpoint like '%.%' and used.endpoint not in (select name from evm.endpoints)
      then evm_private.shown_host(used.endpoint) else used.endpoint end,
    used.method, sum(used.calls), sum(used.errors)
  from jsonb_populate_recordset(null::evm_private.rpc_calls, usage) as used
  group by 1, 2, 3
  order by 1, 2, 3
  on conflict (chain_id, endpoint, method) do update
  set calls = total.calls + excluded.calls, errors = total.errors + excluded.errors;

  -- A row that someone's open transaction holds must not stall the runner.
  with report as (
    select report.*
    from jsonb_populate_recordset(null::evm_private.endpoint_states, reports) as report
    join evm_private.endpoint_states as state using (endpoint_id, generation)
    for no key update of state skip locked
  ),
  saved as (
    update evm_private.endpoint_states as state
    set health = coalesce(report.health, state.health),
        last_error = coalesce(report.last_error, state.last_error),
        last_error_at = coalesce(report.last_error_at, state.last_error_at),
        head_block = coalesce(report.head_block, state.head_block),
        limits = jsonb_strip_nulls(state.limits || coalesce(report.limits, '{}')),
        unsupported = state.unsupported || coalesce(report.unsupported, '{}'),
        reported_at = now()
    from report
    where report.endpoint_id = state.endpoint_id
    returning state.endpoint_id
  )
  select array(select saved.endpoint_id from saved);
$$;

comment on function evm_private.report_endpoints is
  'Adds a runner''s calls to the bill, and merges what it has learned. Returns the endpoints '
  'whose reports were saved.';

create or replace function evm_private.enabled_endpoints()
returns jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_agg(
    to_jsonb(endpoint) || jsonb_build_object(
      'chain_id', endpoint.chain_id::text,
      'request_timeout', 1000 * extract(epoch from endpoint.request_timeout),
      'host_keys', evm_private.host_keys(evm_private.endpoint_host(endpoint.url)),
      'generation', state.generation,
      'health', state.health,
      'limits', state.limits,
      'unsupported', state.unsupported
    )
    order by endpoint.endpoint_id
  ), '[]')
  from evm.endpoints as endpoint
  join evm_private.endpoint_states as state using (endpoint_id)
  where endpoint.enabled;
$$;

comment on function evm_private.enabled_endpoints is
  'What a runner needs to know of each endpoint, secrets included. Timeouts are in milliseconds.';

create or replace function evm_private.reserve_slot(endpoint_id integer, milliseconds float8)
returns float8
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.endpoint_slots as slot (endpoint_id, free_at)
  values (reserve_slot.endpoint_id, clock_timestamp() + milliseconds * interval '1 millisecond')
  on conflict (endpoint_id) do update
  set free_at = greatest(slot.free_at, clock_timestamp()) + milliseconds * interval '1 millisecond'
  returning 1000 * extract(epoch from slot.free_at - clock_timestamp())::float8 - milliseconds;
$$;

comment on function evm_private.reserve_slot is
  'Books so many milliseconds of an endpoint''s rate limit, which all runners share. Returns the '
  'milliseconds to wait before sending.';
