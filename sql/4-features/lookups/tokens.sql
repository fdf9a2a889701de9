create or replace function evm_private.plan_tokens(chain_id bigint, head_block bigint)
returns jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(
    evm_private.contract_call(due.address, getter.selector, head_block)
      || jsonb_build_object('token', due.address, 'field', getter.field)
  )
  from (
    select * from evm.tokens as token
    where token.chain_id = $1 and token.due_at <= now()
    order by token.due_at
    limit evm_private.lookups_per_batch() / 3
  ) as due
  cross join (
    values ('name', '\x06fdde03'::bytea), ('symbol', '\x95d89b41'), ('decimals', '\x313ce567')
  ) as getter (field, selector);
$$;

comment on function evm_private.plan_tokens is
  'The lookups for the name, symbol and decimals of the next tokens that are due. NULL if none is.';

create or replace function evm_private.token_text(output bytea)
returns text
language sql immutable parallel safe
return nullif(evm_private.lossy_text(substr(
  case
    -- Early tokens, such as MKR, return a bytes32.
    when length(output) = 32 then rtrim(output, '\x00'::bytea)
    else rtrim(evm_private.abi_bytes(output, 0, 0), '\x00'::bytea)
  end, 1, 1000
)), '');

comment on function evm_private.token_text is
  'A token''s name or symbol from what its getter returned. NULL if that is empty or malformed.';

create or replace function evm_private.store_tokens(chain_id bigint, answered jsonb)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  with answer as (
    select token, min(block_number) as block_number,
           min(evm_private.token_text(output)) filter (where gave = 'name') as name,
           min(evm_private.token_text(output)) filter (where gave = 'symbol') as symbol,
           min(evm_private.size_at(output, 0)) filter (where gave = 'decimals') as decimals,
           -- A revert is the token's answer. Any other failure is the node's.
           min(problem) filter (where not reverted) as problem
    from evm_private.answers(answered),
         lateral (select case when failure is null then lookup ->> 'field' end) as field (gave)
    group by token
  )
  update evm.tokens as token
  set name = coalesce(answer.name, token.name),
      symbol = coalesce(answer.symbol, token.symbol),
      decimals = case when answer.decimals <= 255 then answer.decimals else token.decimals end,
      read_at_block = answer.block_number,
      problem = answer.problem,
      attempts = case when answer.problem is null then 0 else token.attempts + 1 end,
      due_at = case when answer.problem is not null then evm_private.next_try(token.attempts) end
  from answer
  where (token.chain_id, token.address) = ($1, answer.token);
$$;

create or replace function evm.add_token(chain_id bigint, address bytea)
returns void
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
begin
  if address is null then
    return;
  end if;
  perform evm_private.require_chain(chain_id);
  insert into evm.tokens (chain_id, address) values ($1, evm.address($2)) on conflict do nothing;
  perform evm_private.wake_runners() where found;
end;
$$;

comment on function evm.add_token(bigint, bytea) is
  'Has a runner ask a token for its name, symbol and decimals, unless evm.tokens has it already.';

create or replace function evm.add_token(chain_id bigint, address text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm.add_token($1, evm.address($2));
$$;

comment on function evm.add_token(bigint, text) is 'The same, for an address in any hex spelling.';

create or replace function evm.units(amount numeric, decimals integer)
returns numeric
language sql immutable parallel safe
-- A product is exact, where a quotient would be rounded.
return trim_scale(amount * ('1e' || (-decimals)::text)::numeric);

comment on function evm.units is
  'An amount in whole tokens, exactly: evm.units(1500000, 6) is 1.5. NULL if decimals is.';
