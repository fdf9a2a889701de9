create or replace function evm_private.blocks_per_day(chain_id bigint)
returns numeric
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select round(86400 * (max(block_number) - min(block_number))
    / nullif(extract(epoch from max(block_time) - min(block_time)), 0))
  from evm_private.recent_blocks as recent
  where recent.chain_id = blocks_per_day.chain_id and block_time is not null and block_number > 0;
$$;

comment on function evm_private.blocks_per_day is
  'The pace of the chain''s recent blocks. NULL until a runner has seen two.';

create or replace function evm_private.explain_following(matcher evm_private.matchers, verify text)
returns table (per text, method text, calls bigint, bound text, why text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case when verify = 'trust' and method = 'eth_getLogs' then 'poll' else 'block' end, call.*
  from evm_private.explain_demand(
    matcher, evm_private.fresh_demand(matcher, (2 ^ 52)::bigint, 1), '{}', verify <> 'trust'
  ) as call
  union all
  select 'poll', *
  from (
    values
      ('eth_getBlockByNumber', 2, 'at most', 'two headers, which would show a reorg'),
      ('eth_blockNumber', 1, 'at most', 'whether the node has reached the blocks')
  ) as checks
  where verify = 'trust';
$$;

comment on function evm_private.explain_following is
  'The calls that following the head takes `per` new block, and per poll that finds some.';

create or replace function evm_private.explain_sample(matcher evm_private.matchers)
returns table (method text, calls bigint, per_day numeric, why text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select sample.method, sample.calls, 86400 / extract(epoch from balance_sample_interval), why
  from evm.chains as chain
  cross join lateral (
    values
      (case matcher.dataset when 'native_balances' then 'eth_getBalance' else 'eth_call' end,
       least(balance_sample_size, cardinality(matcher.addresses)::bigint
         * case matcher.dataset when 'native_balances' then 1 else cardinality(matcher.tokens) end),
       'checking a sample of balances'),
      ('eth_getBlockByNumber', 1, 'the fork on which a sample of balances was read')
  ) as sample (method, calls, why)
  where chain.chain_id = matcher.chain_id and balance_sample_size > 0
    and matcher.dataset in ('native_balances', 'token_balances');
$$;

comment on function evm_private.explain_sample is
  'The most calls that one sample of a subscription''s balances takes, and how many a day has.';

create or replace function evm_private.explain_day(
  matcher evm_private.matchers, verify text, polls numeric, head_calls numeric,
  out blocks bigint, out calls bigint, out compute_units numeric
)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select daily::bigint, ceil(sum(count))::bigint, ceil(sum(count * evm_private.rpc_price(method)))
  from evm_private.blocks_per_day(matcher.chain_id) as daily
  cross join lateral (
    -- One eth_getLogs serves all the blocks that a poll finds.
    select method, calls * case when per = 'poll' or method = 'eth_getLogs'
      then least(daily, polls) else daily end
    from evm_private.explain_following(matcher, verify)
    -- How many blocks match is not known, and most nodes give their time with the logs.
    where why not like 'the time of each block%'
    union all
    select 'eth_getBlockByNumber',
           head_calls + case when verify <> 'trust' then greatest(daily - polls, 0) else 0 end
    union all
    select 'eth_blockNumber', polls where verify <> 'trust' and daily > polls
    union all
    select method, calls * least(per_day, daily) from evm_private.explain_sample(matcher)
  ) as spent (method, count)
  group by daily;
$$;

comment on function evm_private.explain_day is
  'What a day of following costs in all, with so many `polls`, which take `head_calls`.';

create or replace function evm.explain(subscription text)
returns table (
  phase text, blocks bigint, method text, calls bigint, compute_units numeric, bound text, why text
)
language sql
stable
security definer
set search_path = pg_catalog, pg_temp
set jit = off
as $$
  with config as materialized (
    select config, config.name, config.chain_id, matcher,
           matcher.root || matcher.includes as stores,
           config.dataset = 'pending_transactions' as is_mempool,
           progress.to_block is null and coalesce(config.to_time > now(), true) as follows,
           chain.verify, polls, state.head_block,
           -- Every fifth poll also asks for the finalized block.
           ceil(polls * case when chain.finality_depth is null then 1.2 else 1 end) as head_calls
    from evm_private.require_subscription($1) as config
    join evm.chains as chain on chain.chain_id = config.chain_id
    join evm_private.chain_state as state on state.chain_id = config.chain_id
    cross join lateral (
      select 86400 / extract(epoch from coalesce(chain.poll_interval, interval '1 second'))
    ) as daily (polls)
    join evm_private.progress as progress on progress.subscription = config.name
    left join evm_private.matchers as matcher on matcher.subscription = config.name
  ),
  need (position, phase, blocks, method, calls, bound, why) as (
    select 1, call.*
    from config, evm_private.explain_history(config.config, head_block) as call
    where not is_mempool
    union all
    select 2, case per when 'block' then 'each new block' else 'each busy poll' end,
           case per when 'block' then 1 end, method, calls, bound, why
    from config, evm_private.explain_following(matcher, verify)
    where follows and not is_mempool
    union all
    select 3, 'each day', null, 'eth_getBlockByNumber', head_calls::bigint, 'about',
           'polling the head, once for the whole chain; far fewer over a WebSocket'
    from config
    where follows
    union all
    select 3, 'each day', null, method, ceil(calls * per_day)::bigint, 'at most', why
    from config, evm_private.explain_sample(matcher)
    where follows
    union all
    select 4, 'lookups', null, method, calls, 'at most', why || ' after the backfill'
      || case when method <> 'eth_getBlockByNumber'
        then '; a difference adds a call for each halving of the blocks' else '' end
    from config, evm_private.explain_sample(matcher)
    union all
    select mempool.*
    from config
    cross join (
      values
        (2, 'each new block', 1, 'eth_getBlockByNumber', 1, 'at most',
         'its transactions, while any stored one is pending or dropped'),
        (3, 'each day', null, 'eth_getFilterChanges', null, 'unknown',
         'polling the mempool at least once a second; none over a WebSocket'),
        (4, 'lookups', null, 'eth_getTransactionByHash', null, 'unknown',
         'every transaction in the mempool, if the node announces only hashes, and stuck ones')
    ) as mempool
    where is_mempool
    union all
    select 4, 'lookups', null, lookup.method, null, 'unknown', lookup.why
    from config
    join (
      values
        ('native_balances', 'eth_getBalance', 'the opening balance of each account'),
        ('token_balances', 'eth_call', 'opening balances, and three calls for each new token'),
        ('token_transfers', 'eth_call', 'three calls for the metadata of each new token')
    ) as lookup (dataset, method, why) on lookup.dataset = any (stores)
  )
  select phase, blocks, method, calls, compute_units, bound, why
  from (
    select position, phase, blocks, method, calls,
           calls * evm_private.rpc_price(method) as compute_units, bound,
           why || case when method is null or evm_private.supports(config.chain_id, array[method])
             then '' else '; no endpoint of the chain serves this method' end as why
    from need, config
    union all
    select 5, 'a day with ' || way, day.blocks, null, day.calls, day.compute_units, 'at most',
           format('following in all, by polls, with verify = %L; blocks'' times may add calls', way)
    from config
    cross join unnest(case verify when 'roots' then '{roots}' else '{links,trust}' end::text[])
      as way
    cross join evm_private.explain_day(matcher, way, polls, head_calls) as day
    where follows and not is_mempool and day.blocks is not null
  ) as line
  order by position, phase, method, why;
$$;

comment on function evm.explain is
  'The RPC methods that a subscription needs, why, and their estimated calls and compute units: '
  'for the `blocks` of history that it lacks, for each new block, and for each day; and the totals '
  'of other ways to its history, and of a day under each `verify`. `bound` is about, at least, at '
  'most or unknown. It calls no node, and works on a disabled subscription.';
