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
