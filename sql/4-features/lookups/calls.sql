-- A lookup is a call about the chain's state. It travels as a JSON object: method, params and
-- block for the runner, and beside them whatever is needed to store its answer.

create or replace function evm_private.lookups_per_batch()
returns integer
language sql immutable parallel safe
return 600;

create or replace function evm_private.next_try(attempts integer)
returns timestamptz
language sql stable
return now() + least(5 * 2 ^ least(attempts, 10), 3600) * interval '1 second';

comment on function evm_private.next_try is
  'When to ask again after so many failures: in 5 seconds, doubling up to an hour.';

create or replace function evm_private.state_call(method text, subject jsonb, block_number bigint)
returns jsonb
language sql stable
return jsonb_build_object(
  'method', method,
  'params', jsonb_build_array(subject, '0x' || to_hex(block_number)),
  'block', block_number
);

create or replace function evm_private.contract_call(
  address bytea, input bytea, block_number bigint
)
returns jsonb
language sql stable
return evm_private.state_call(
  'eth_call', jsonb_build_object('to', evm.hex(address), 'data', evm.hex(input)), block_number
);

create or replace function evm_private.balance_call(address bytea, token bytea, block_number bigint)
returns jsonb
language sql stable
return jsonb_build_object('address', address, 'token', token) || case token
  when evm.native()
    then evm_private.state_call('eth_getBalance', to_jsonb(evm.hex(address)), block_number)
  -- balanceOf(address)
  else evm_private.contract_call(
    token, '\x70a08231000000000000000000000000'::bytea || address, block_number)
end;

comment on function evm_private.balance_call is
  'The lookup for an account''s native or ERC-20 balance at the end of a block.';

create or replace function evm_private.answers(answered jsonb)
returns table (
  lookup jsonb, block_number bigint, address bytea, token bytea,
  output bytea, reverted boolean, failure text, problem text
)
language sql stable
as $$
  select lookup, (lookup -> 'block')::bigint,
         (lookup ->> 'address')::bytea, (lookup ->> 'token')::bytea,
         reply.output, coalesce(lookup ->> 'failure' = 'reverted', false),
         coalesce(lookup ->> 'failure', case when reply.output is null then 'malformed' end),
         coalesce(lookup ->> 'message', case when reply.output is null
           then 'the node answered ' || evm_private.excerpt(lookup ->> 'result') end)
  from jsonb_array_elements(answered) as lookup
  cross join lateral (
    select case
      when lookup ->> 'method' = 'eth_getBalance' then
        case when lookup ->> 'result' ~ '^0x[0-9a-fA-F]{1,64}$'
          then decode(lpad(substr(lookup ->> 'result', 3), 64, '0'), 'hex')
        end
      when lookup ->> 'result' ~ '^0x[0-9a-fA-F]*$' and length(lookup ->> 'result') % 2 = 0
        then decode(substr(lookup ->> 'result', 3), 'hex')
    end as output
    offset 0
  ) as reply
$$;

comment on function evm_private.answers is
  'Lookups with their outcomes, as rows. failure is NULL if output is what the call returned.';

create or replace function evm_private.balance_answers(answered jsonb)
returns table (
  lookup jsonb, block_number bigint, address bytea, token bytea,
  balance numeric, failure text, problem text
)
language sql stable
as $$
  select lookup, block_number, address, token,
         case when failure is null and length(output) >= 32
           then evm.uint256(substr(output, 1, 32)) end,
         failure,
         coalesce(problem, case when length(output) < 32
           then format('balanceOf of %s returned no number', evm.hex(token)) end)
  from evm_private.answers(answered)
  where lookup ->> 'method' <> 'eth_getCode'
$$;

comment on function evm_private.balance_answers is
  'The answers to balance lookups, as rows. If balance is NULL, problem says why.';
