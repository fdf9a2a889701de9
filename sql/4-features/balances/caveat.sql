create or replace function evm_private.balance_caveat(subscription text)
returns text
language sql stable
security definer
set search_path = pg_catalog, pg_temp
as $$
  select nullif(concat_ws('; ',
    case when 'top_level_transfers' = any (matcher.includes || matcher.root)
      and progress.wanted && int8range(0, greatest(chain.byzantium_block, 0))
    then format(
      'before block %s receipts have no status, so transfers that used all their gas are left '
      'out; internal = true finds them by traces',
      chain.byzantium_block)
    end,

    (
      select 'some balances are NULL, because the node gave no anchor: ' || account.problem
      from evm_private.accounts as account
      where account.chain_id = matcher.chain_id and account.subscription = matcher.subscription
        and account.due_at is not null and account.problem is not null
      limit 1
    ),

    evm_private.difference_problem(matcher.chain_id, matcher.subscription),
    evm_private.negative_problem(matcher.chain_id, matcher.subscription)
  ), '')
  from evm_private.matchers as matcher
  join evm_private.progress using (subscription)
  join evm.chains as chain on chain.chain_id = matcher.chain_id
  where matcher.subscription = $1
    and (matcher.includes || matcher.root)
      && '{top_level_transfers,native_balances,token_balances}';
$$;

comment on function evm_private.balance_caveat is
  'Why a subscription''s balances or transfers are not exact or not anchored; NULL if they are.';
