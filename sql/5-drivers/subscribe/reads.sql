create or replace function evm_private.check_reads(config evm.subscriptions)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(rule.message, rule.hint)
  from (
    values
      (config.dataset <> 'reads'
         and num_nonnulls(config.every_blocks, config.after_subscription) > 0,
       format('dataset %s cannot use every_blocks or after_subscription', config.dataset),
       'Leave them NULL, or set dataset = ''reads''.', false),
      (config.abi is null, 'dataset reads needs an abi',
       'Give the functions to call, as in: function totalSupply() view returns (uint256)', true),
      (num_nonnulls(config.every_blocks, config.after_subscription) <> 1,
       'dataset reads needs either every_blocks or after_subscription',
       'Set one of them, to say when to call.', true),
      (config.every_blocks not between 1 and 1e12,
       format('every_blocks is %s', config.every_blocks),
       'Give a number from 1 to a trillion.', true),
      (num_nonnulls(config.address, config.watchlist, config.after_subscription) = 0,
       'dataset reads needs a contract to call', 'Set address or watchlist.', true),
      (cardinality(config.include) > 0, 'dataset reads cannot use include',
       'Leave it NULL, and subscribe to those datasets apart.', true)
  ) as rule (broken, message, hint, is_for_reads)
  where rule.broken and is_for_reads = (config.dataset = 'reads');
$$;

comment on function evm_private.check_reads is
  'Raises unless the columns that concern reads suit the subscription''s dataset.';

create or replace function evm_private.check_followers(subscription text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.refuse(rule.message, rule.hint)
  from evm.subscriptions as config
  join evm_private.matchers as matcher on matcher.subscription = config.name
  left join evm_private.matchers as source on source.subscription = config.after_subscription
  cross join lateral (
    select
      config.after_subscription is not null
        and (source.chain_id = config.chain_id and source.root <> 'reads') is not true,
      format('subscription %s reads after %L, which is no subscription to the blocks of chain %s',
        config.name, config.after_subscription, config.chain_id),
      'Insert that one first, and keep its name and chain while another follows it. It cannot '
      'itself be to reads or to the mempool.'
    union all
    select
      not matcher.filter ?| '{address,watchlist}'
        and evm_private.emitter_column(source.subscription) is null,
      format('the rows of subscription %s name no contract for %s to call',
        source.subscription, config.name),
      'Set address or watchlist.'
    union all
    select
      source.subscription is null or evm_private.moments_sql(matcher, call) is null,
      format('subscription %s passes %s to %s, but has no match with such columns',
        config.name, left(call ->> 'arguments', 200), call #>> '{entry,signature}'),
      '"$name" stands for a column of the rows of after_subscription, spelled as in its table.'
    from jsonb_each(matcher.filter #> '{reads,calls}') as listed (table_name, call)
    where exists (
      select from jsonb_array_elements(call -> 'arguments') as value
      where evm_private.column_named_by(value) is not null)
  ) as rule (broken, message, hint)
  where config.dataset = 'reads' and $1 in (config.name, config.after_subscription) and rule.broken;
$$;

comment on function evm_private.check_followers is
  'Raises if this subscription is to reads, or is followed by one, and the two no longer fit.';
