create or replace function evm_private.most_check_failures()
returns integer
language sql immutable parallel safe
return 3;

comment on function evm_private.most_check_failures is
  'After how many failures in a row a runner gives up a check that nobody asked for.';

create or replace function evm_private.plan_checks(chain_id bigint)
returns jsonb
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(evm_private.balance_call(address, token, block_number))
  from (
    select * from evm.balance_checks as checked
    where checked.chain_id = $1 and checked.due_at <= now()
    order by checked.due_at
    limit evm_private.lookups_per_batch()
  ) as due;
$$;

comment on function evm_private.plan_checks is
  'The lookups for the next rows of evm.balance_checks that are due. NULL if none is.';

create or replace function evm_private.store_checks(chain_id bigint, answered jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  checks evm.balance_checks[];
begin
  update evm.balance_checks as checked
  set problem = answer.problem,
      attempts = checked.attempts + 1,
      due_at = evm_private.next_try(checked.attempts)
  from evm_private.balance_answers(answered) as answer
  where (checked.chain_id, checked.block_number, checked.address, checked.token)
      = ($1, answer.block_number, answer.address, answer.token)
    and answer.failure <> 'reverted';

  with ended as (
    update evm.balance_checks as checked
    set node_balance = answer.balance, checked_at = now(), problem = answer.problem, due_at = null
    from evm_private.balance_answers(answered) as answer
    where (checked.chain_id, checked.block_number, checked.address, checked.token)
        = ($1, answer.block_number, answer.address, answer.token)
      and (coalesce(answer.failure = 'reverted', true)
        or checked.automatic and checked.attempts >= evm_private.most_check_failures())
    returning checked
  )
  select array_agg(ended.checked) into checks from ended;
  perform evm_private.compare_checks($1, checks);
end;
$$;

comment on function evm_private.store_checks is
  'Compares the node''s balances with ours in evm.balance_checks. A revert ends a check with a '
  'problem. Any other failure is tried again later, but for an automatic row only a few times.';
