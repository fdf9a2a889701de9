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
language sql
set search_path = pg_catalog, pg_temp
as $$
  update evm.balance_checks as checked
  set derived_balance = derived,
      node_balance = answer.balance,
      difference = answer.balance - derived,
      checked_at = now(),
      problem = coalesce(answer.problem, case when derived is null
        then 'no anchor is connected with this block' end),
      due_at = null
  from evm_private.balance_answers(answered) as answer,
       evm.balance_at($1, answer.address, answer.block_number, answer.token) as derived
  where (checked.chain_id, checked.block_number, checked.address, checked.token)
      = ($1, answer.block_number, answer.address, answer.token)
    and coalesce(answer.failure = 'reverted', true);

  update evm.balance_checks as checked
  set problem = answer.problem,
      attempts = checked.attempts + 1,
      due_at = evm_private.next_try(checked.attempts)
  from evm_private.balance_answers(answered) as answer
  where (checked.chain_id, checked.block_number, checked.address, checked.token)
      = ($1, answer.block_number, answer.address, answer.token)
    and answer.failure <> 'reverted';
$$;

comment on function evm_private.store_checks is
  'Compares the node''s balances with ours in evm.balance_checks. A revert ends a check with a '
  'problem. Any other failure is tried again later.';
