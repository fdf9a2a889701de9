-- What a subscription's history costs, by the way that it has chosen and by the others.

create or replace function evm_private.explain_search(
  search evm_private.searchable, way text, demand evm_private.demand
)
returns table (method text, calls bigint, bound text, why text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with size as (
    select evm_private.count_blocks(demand.fetched) as blocks, cardinality(
      evm_private.search_subjects(
        search, demand.fetched, demand.catches_up, evm_private.most_searched() + 1)) as subjects
  )
  select line.method, line.calls::bigint, line.bound, line.why
  from size
  cross join lateral (
    select format('; about %s more for each block in which it changed', ceil(log(2, blocks + 1.0)))
  ) as bisecting (more)
  cross join lateral (
    -- Until an endpoint has shown its cap, that of the larger providers is assumed.
    select coalesce(max(node.max_trace_range), 10000) from evm_private.nodes as node
    where node.chain_id = search.chain_id and not evm_private.needs_mending(node.health)
  ) as cap (blocks)
  cross join lateral (
    values
      (way = 'state', 'eth_getTransactionCount', 2.0 * subjects, 'at least',
       'search = ''proven'': each account''s nonce at both ends' || more),
      (way = 'state' and search.proof = 'balance', 'eth_getCode', subjects, 'at least',
       'search = ''proven'': whether an account has code, for which the proof does not hold'),
      (way = 'state' and search.proof = 'balance' or search.checks_balance, 'eth_getBalance',
       2 * subjects, 'at least', 'each account''s balance at both ends' || more),
      (way = 'trace_filter', 'trace_filter',
       cardinality(search.sides) * ceil(size.blocks::numeric / cap.blocks)
         * ceil(subjects::numeric / evm_private.most_named_addresses()),
       'about', format('search = ''indexed'': the blocks that name an address, %s blocks a call, '
         'and up to a tenth more for spot checks', cap.blocks)),
      (way like 'sqd%', 'portal', 0, 'about', 'the Portal names the blocks that have a match')
  ) as line (applies, method, calls, bound, why)
  where line.applies and subjects <= evm_private.most_searched()
    and (way <> 'state'
      or evm_private.is_worth_probing(search.subscription, subjects, size.blocks));
$$;

comment on function evm_private.explain_search is
  'The calls that searching a demand''s blocks by one way takes. None if that way cannot pay.';

create or replace function evm_private.explain_history(config evm.subscriptions, head_block bigint)
returns table (phase text, blocks bigint, method text, calls bigint, bound text, why text)
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  sample constant bigint := 1000000;
  stored evm_private.stored[] := array(
    select entry from evm_private.stored as entry where entry.chain_id = config.chain_id);
  matcher evm_private.matchers;
  progress evm_private.progress;
  search evm_private.searchable;
  state evm_private.search_states;
  whole evm_private.demand;
  unsearched evm_private.demand;
  read evm_private.demand;
  chosen text;
  caveat text;
begin
  select * into matcher from evm_private.matchers where subscription = config.name;
  select * into progress from evm_private.progress where subscription = config.name;

  if config.from_time is not null and progress.from_block is null
    or config.to_time is not null and progress.to_block is null and isempty(progress.wanted)
    or upper_inf(progress.wanted) and head_block is null
  then
    caveat := ' (for a million blocks, as no runner has yet found the ends of the range)';
    stored := '{}';
    whole := evm_private.fresh_demand(matcher, coalesce(progress.from_block, 0), sample);
  else
    select * into whole
    from evm_private.plan_demands(
      config.chain_id,
      int8range(0, case when upper_inf(progress.wanted) then head_block + 1 end),
      array[config.name], stored);
  end if;
  if whole.blocks is null then
    return;
  end if;
  blocks := evm_private.count_blocks(whole.blocks);

  select * into search from evm_private.searchable where subscription = config.name;
  select * into state from evm_private.search_states where subscription = config.name;
  unsearched := whole;
  unsearched.fetched := case
    when exists (select from evm_private.searches where subscription = config.name)
      then whole.fetched * state.unsearched
    when evm_private.count_blocks(whole.fetched) >= evm_private.fewest_searched()
      then whole.fetched - progress.stale
  end;
  select way into chosen
  from unnest(search.ways) with ordinality as listed (way, place)
  where not isempty(unsearched.fetched)
    and exists (select from evm_private.explain_search(search, way, unsearched))
    -- An index is under way only where the state proves nothing.
    and (way <> 'state' or not exists (
      select from evm_private.scans as scan
      join unnest(evm_private.search_subjects(search, whole.fetched, false, 100)) using (subject)
      where scan.chain_id = config.chain_id and scan.way = any (search.ways)))
  order by place
  limit 1;
  read := whole;
  read.fetched := whole.fetched - coalesce(state.clear, '{}')
    - case when chosen is null then '{}' else unsearched.fetched end;

  return query
    with reading as (
      select * from evm_private.explain_demand(matcher, whole, stored, false)
    ),
    other (name, lines, note) as (
      select 'every_block', (select sum(calls) from reading),
             'search = ''every_block'' reads them all'
      where read.fetched <> whole.fetched
      union all
      select
        case way when 'state' then 'proven' when 'trace_filter' then 'indexed' else 'a Portal' end,
        (select sum(calls) from evm_private.explain_search(search, way, whole)),
        case way
          when 'state' then 'search = ''proven'' serves accounts that are held by keys'
          when 'trace_filter' then 'search = ''indexed'' believes the node''s trace_filter'
          else 'an endpoint of kind ''sqd'' names the blocks that have a match'
        end || '; reading those blocks comes on top'
      from unnest(search.able_ways) as way
      where way is distinct from chosen and way is not null
        and (way <> 'state' or 'state' <> all (search.ways))
        and evm_private.count_blocks(whole.fetched) >= evm_private.fewest_searched()
      union all
      select 'a Portal', 0, 'an endpoint of kind ''sqd'' gives final logs with their times'
      where not evm_private.has_portal(config.chain_id)
        and (select calls from reading where method = 'eth_getLogs') > 1000
    )
    select 'history', explain_history.blocks, call.method, call.calls, call.bound,
           concat(call.why, caveat)
    from (
      select * from evm_private.explain_search(search, chosen, unsearched) where chosen is not null
      union all
      select method, null, 'unknown', what || ' of each block that the search finds'
      from evm_private.chain_datasets as dataset
      cross join evm_private.part_methods(config.chain_id, dataset.parts)
      where chosen is not null
        and (dataset.chain_id, dataset.name) = (config.chain_id, matcher.root)
      union all
      select method, calls,
             case when is_from_portal then 'at most' else bound end,
             concat(why, case when is_from_portal then '; none for final blocks that the Portal has'
               else ', because ' || state.obstacle end)
      from evm_private.explain_demand(matcher, read, stored, false)
      cross join lateral (
        select evm_private.has_portal(config.chain_id)
          and (method = 'eth_getLogs' or why like 'the time of each block%')
      ) as source (is_from_portal)
    ) as call
    union all
    select 'history by ' || name, explain_history.blocks, null, lines::bigint, 'at least',
           concat(note, caveat)
    from other
    where lines is not null;
end;
$$;

comment on function evm_private.explain_history is
  'The calls that a subscription''s missing blocks would take, and the totals of the other ways. '
  'While the ends of its range are unknown, it gives those of a million blocks.';

create or replace function evm_private.note_cost(config evm.subscriptions)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
set jit = off
as $$
declare
  -- Before a runner has seen the head, a height that the chain has long passed stands in for it.
  head constant bigint := (
    select coalesce(state.head_block, passed.block)
    from evm_private.chain_state as state
    left join (
      values
        (1, 22e6), (10, 120e6), (56, 40e6), (100, 38e6), (137, 60e6), (8453, 20e6), (42161, 250e6)
    ) as passed (chain_id, block) using (chain_id)
    where state.chain_id = config.chain_id);
  cost record;
begin
  -- No block takes more than ten calls, and most subscriptions are spared the estimate.
  if config.dataset = 'pending_transactions'
    or (coalesce(config.to_block, head) - config.from_block > 100000) is not true
  then
    return;
  end if;

  select
    -- Bounds from above are for matches, which may be few.
    sum(calls) filter (where phase = 'history' and why not like '%has a match%'
      and why not like '%a match moves%' and why not like '%the Portal has%') as calls,
    string_agg(why, '. Or ' order by phase desc)
      filter (where phase not in ('history', 'history by every_block')) as cheaper
  into cost
  from evm_private.explain_history(config, head);

  if cost.calls > 1e6 then
    raise notice 'subscription % will take % calls or more for its history', config.name, cost.calls
      using hint = concat(
        coalesce('A cheaper way: ' || cost.cheaper, 'Start later, or filter by address'),
        format('. See: select * from evm.explain(%L);', config.name));
  end if;
end;
$$;

comment on function evm_private.note_cost is
  'Raises a notice if a new subscription will need more than a million calls.';
