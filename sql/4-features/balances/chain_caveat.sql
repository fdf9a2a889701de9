create or replace function evm_private.chain_caveat(subscription text)
returns text
language sql stable
security definer
set search_path = pg_catalog, pg_temp
as $$
  select nullif(concat_ws('; ',
    case when 'native_balances' = any (stored.datasets)
      and progress.wanted && int8range(null, chain.exact_from_block)
    then 'native balances are not exact'
      || coalesce(' before block ' || chain.exact_from_block, '') || ': ' || chain.balance_caveat
    end,

    case when 'native_balances' = any (stored.datasets) and chain.balance_source = 'state_diffs'
    then 'native balances are not exact: state diffs lack ' || family.state_diff_gap
    end,

    case when 'native_balances' = any (stored.datasets) then (
      select format(
        'native balances may not be exact: some were derived by the chain''s former rules. To '
        'derive them again, run: select evm.reindex(%L, %s, %s)',
        matcher.subscription, lower(outdated), upper(outdated) - 1)
      from evm_private.former_rules as former,
        lateral (select former.blocks * progress.covered) as kept (outdated)
      where former.chain_id = chain.chain_id and not isempty(outdated)
    ) end,

    case when 'native_transfers' = any (stored.datasets)
    then 'native transfers are not complete: ' || family.transfer_gap
    end,

    case when chain.family = 'unknown' and doubted.what is not null then format(
      '%s may not be exact: %s', doubted.what, case when preset.family <> 'unknown'
        then 'the chain has newer rules. To move to them, run: ' || cure.statement
        else format('chain %s has no confirmed rules. If you know them, set its family%s',
          chain.chain_id, case when chain.wrappers = '{}' then ' and wrappers in one UPDATE' end)
        end)
    end,

    case when 'token_balances' = any (stored.datasets) then (
      select format(
        'balances of the wrapped coin %s are not exact, since it is not among the chain''s '
        'wrappers. To add it, run: %s', wrapper, cure.statement)
      from unnest(preset.wrappers) as wrapper
      where wrapper <> all (chain.wrappers)
        and coalesce(evm.address(wrapper) = any (matcher.tokens), true)
      limit 1
    ) end,

    case when stored.datasets && '{logs,token_transfers,token_balances}'
      and progress.wanted && int8range(null, chain.all_logs_from_block)
    then 'logs may be missing'
      || coalesce(' before block ' || chain.all_logs_from_block, '') || ': ' || chain.log_caveat
    end
  ), '')
  from evm_private.matchers as matcher
  join evm_private.progress using (subscription)
  join evm.chains as chain on chain.chain_id = matcher.chain_id
  join evm_private.families as family on family.name = chain.family
  left join evm_private.chain_presets as preset on preset.chain_id = chain.chain_id
  cross join lateral (select matcher.includes || matcher.root) as stored (datasets)
  cross join format('select evm.apply_preset(%s)', chain.chain_id) as cure (statement)
  cross join lateral (
    select case
      when 'native_balances' = any (stored.datasets) then 'native balances'
      when stored.datasets && '{native_transfers,top_level_transfers}' then 'native transfers'
      when 'token_balances' = any (stored.datasets) and chain.wrappers = '{}'
        and preset.wrappers is null
        then 'balances of a wrapped coin'
    end
  ) as doubted (what)
  where matcher.subscription = $1;
$$;

comment on function evm_private.chain_caveat is
  'What a subscription''s chain is known or feared to get wrong in its datasets; NULL if nothing.';
