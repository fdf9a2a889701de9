create or replace function evm_private.rpc_price(method text)
returns numeric
language sql stable security definer
set search_path = pg_catalog, pg_temp
as $$
  -- A Portal's requests are counted beside the calls, but no node bills them.
  select case when rpc_price.method = 'portal' and price.method = '*' then 0
    else price.compute_units end
  from evm.rpc_prices as price
  where price.method in (rpc_price.method, '*')
  order by price.method = '*'
  limit 1;
$$;

comment on function evm_private.rpc_price is 'The compute units of one call.';

create or replace view evm.rpc_usage as
select used.chain_id, used.endpoint, used.method, used.calls, used.errors,
       used.calls * evm_private.rpc_price(used.method) as compute_units
from evm_private.rpc_calls as used;

comment on view evm.rpc_usage is 'Every JSON-RPC call that runners have made, and its cost.';
comment on column evm.rpc_usage.chain_id is 'The chain.';
comment on column evm.rpc_usage.endpoint is 'The endpoint''s name at the time.';
comment on column evm.rpc_usage.method is 'The JSON-RPC method.';
comment on column evm.rpc_usage.calls is 'Calls sent, counting each one in a batch and each retry.';
comment on column evm.rpc_usage.errors is 'Those of them that were refused or not answered.';
comment on column evm.rpc_usage.compute_units is 'The calls at today''s evm.rpc_prices.';
