-- What the planner and evm.status ask of a chain's endpoints as a whole.

create or replace function evm_private.needs_mending(health text)
returns boolean
language sql immutable
return health in ('disabled', 'wrong_chain', 'misconfigured', 'unauthorized');

comment on function evm_private.needs_mending is
  'Whether an endpoint of this health is of no use until someone acts.';

create or replace view evm_private.nodes as
select * from evm.endpoint_status where kind = 'rpc';

comment on view evm_private.nodes is 'The endpoints that take JSON-RPC calls.';

create or replace function evm_private.has_portal(chain_id bigint)
returns boolean
language sql stable security definer
set search_path = pg_catalog, pg_temp
as $$
  select exists (
    select from evm.endpoint_status as status
    where status.chain_id = $1 and status.kind = 'sqd'
      and status.health in ('unknown', 'healthy', 'rate_limited'));
$$;

comment on function evm_private.has_portal is 'Whether the chain has a Portal that may be working.';

create or replace function evm_private.endpoint_problem(chain_id bigint)
returns text
language sql stable security definer
set search_path = pg_catalog, pg_temp
as $$
  select case
    when count(*) = 0 then format(
      'chain %1$s has no endpoint%2$s. Add one: insert into evm.endpoints (chain_id, url) values '
      '(%1$s, ''https://...'');',
      endpoint_problem.chain_id,
      case when evm_private.has_portal($1) then ' but a Portal, which needs a node beside it' end)
    when not bool_or(status.enabled) then format(
      'every endpoint of chain %s is disabled. Set enabled = true on one in evm.endpoints.',
      endpoint_problem.chain_id)
    when every(evm_private.needs_mending(status.health)) then
      string_agg(format('endpoint %s: %s. %s', status.name, rtrim(status.last_error, '.'),
        case status.health
          when 'wrong_chain' then 'Correct its url or chain_id in evm.endpoints.'
          when 'unauthorized' then 'Correct the key in its url or headers in evm.endpoints.'
          else 'Correct the runner''s environment and restart it, or edit evm.endpoints.'
        end), ' ' order by status.name) filter (where status.enabled)
  end
  from evm_private.nodes as status
  where status.chain_id = endpoint_problem.chain_id;
$$;

comment on function evm_private.endpoint_problem is
  'Why no endpoint of the chain can work until someone acts, and what to do. NULL if one may work.';

create or replace function evm_private.supports(chain_id bigint, methods text[])
returns boolean
language sql stable security definer
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(bool_or(not status.unsupported_methods @> methods), true)
  from evm_private.nodes as status
  where status.chain_id = supports.chain_id
    and not evm_private.needs_mending(status.health);
$$;

comment on function evm_private.supports is
  'Whether some usable endpoint of the chain may serve at least one of these methods. It is true '
  'until all are known to lack them, and also when the chain has no usable endpoint.';

create or replace function evm_private.log_range_limit(chain_id bigint)
returns bigint
language sql stable security definer
set search_path = pg_catalog, pg_temp
as $$
  -- Only the endpoints that get the work count: an idle fallback has never shown its cap.
  select status.max_log_range
  from evm_private.nodes as status
  where status.chain_id = log_range_limit.chain_id
    and not evm_private.needs_mending(status.health)
    and 'eth_getLogs' <> all (status.unsupported_methods)
  order by status.health in ('down', 'failing'), status.priority desc,
           status.max_log_range desc nulls last
  limit 1;
$$;

comment on function evm_private.log_range_limit is
  'The widest configured or learned eth_getLogs range among the endpoints in use. NULL if none '
  'has one.';
