-- A node filter here is an object with any of address and topic0 to topic3, each an array.

create or replace function evm_private.unstored_filter(
  matcher evm_private.matchers, blocks int8multirange, stored evm_private.stored[]
)
returns jsonb
language plpgsql
immutable
set search_path = pg_catalog, pg_temp
as $$
declare
  remaining jsonb := matcher.filter;
  entry evm_private.stored;
  list text;
begin
  foreach entry in array stored loop
    continue when entry.root <> matcher.root
      or not entry.includes @> matcher.includes
      or not entry.blocks @> blocks;

    select key into list
    from jsonb_each(entry.filter)
    where jsonb_typeof(value) = 'array'
      and remaining ? key
      and evm_private.filter_covers(entry.filter - key, remaining)
    order by value @> (remaining -> key)
    limit 1;
    if found then
      remaining := jsonb_set(remaining, array[list],
        (remaining -> list) - array(select jsonb_array_elements_text(entry.filter -> list)));
    end if;
  end loop;
  return remaining;
end;
$$;

comment on function evm_private.unstored_filter is
  'The matcher''s filter, less the addresses or events whose rows these blocks already hold.';

create or replace function evm_private.event_filters(filter jsonb)
returns setof jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select
    coalesce(test -> 'topics', '{}')
    || (select coalesce(jsonb_object_agg(key, value), '{}') from jsonb_each(filter)
        where key in ('address', 'topic0', 'topic1', 'topic2', 'topic3'))
    -- An anonymous event has no selector.
    || case when selector <> '' then jsonb_build_object('topic0', array[selector]) else '{}' end
  from jsonb_array_elements_text(coalesce(filter -> 'entries', '[""]')) as entry
  cross join split_part(entry, ':', 1) as selector
  left join jsonb_array_elements(filter -> 'arguments' -> entry) as test on true
  where test ->> 'condition' is distinct from 'false'
    and (selector = '' or coalesce(filter -> 'topic0' ? selector, true));
$$;

comment on function evm_private.event_filters is
  'The node filters for a filter on logs, one for each event. One that cannot match is left out.';

create or replace function evm_private.argument_filters(
  filter jsonb, arguments jsonb, addresses bytea[]
)
returns setof jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select distinct case when topic is null or node.filter ? topic then node.filter
    else node.filter || jsonb_build_object(topic, array(
      select evm.hex(evm_private.pad_to_word(address)) from unnest(addresses) as address)) end
  from jsonb_to_recordset(arguments) as argument (kind text, topic text)
  cross join evm_private.event_filters(
    argument_filters.filter || jsonb_build_object('entries', array[kind])) as node (filter)
  where argument_filters.filter -> 'entries' ? kind and kind like '%:%' and addresses <> '{}';
$$;

comment on function evm_private.argument_filters is
  'The node filters for events that have one of these addresses in a watched argument. An argument '
  'that is not indexed needs all logs of its event.';

create or replace function evm_private.token_filters(
  chain_id bigint, filter jsonb, erc20_only boolean
)
returns setof jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  with event (selector, from_topic, to_topic, is_erc20, is_wrapping) as (
    values
      (evm_private.transfer_topic(), 'topic1', 'topic2', true, false),
      (evm_private.transfer_single_topic(), 'topic2', 'topic3', false, false),
      (evm_private.transfer_batch_topic(), 'topic2', 'topic3', false, false),
      (evm_private.deposit_topic(), null, 'topic1', true, true),
      (evm_private.withdrawal_topic(), 'topic1', null, true, true)
  ),
  party (addresses) as (
    select coalesce(filter -> 'address', filter -> 'from_address', filter -> 'to_address')
  )
  select jsonb_strip_nulls(jsonb_build_object(
    'address', filter -> 'token',
    'topic0', array[evm.hex(event.selector)],
    coalesce(side.topic, 'topic1'), case when side.topic is not null then (
      select coalesce(jsonb_agg('0x' || lpad(substr(address, 3), 64, '0')), '[]')
      from jsonb_array_elements_text(party.addresses) as address) end))
  from event, party, evm.chains as chain
  cross join lateral (
    select null where party.addresses is null
    union all
    select event.from_topic where filter ?| '{address,from_address}'
    union all
    select event.to_topic
    where filter ? 'address' or filter ? 'to_address' and not filter ? 'from_address'
  ) as side (topic)
  where chain.chain_id = token_filters.chain_id
    and (event.is_erc20 or not erc20_only)
    and (not event.is_wrapping
      or coalesce(filter -> 'token', to_jsonb(chain.wrappers)) ?| chain.wrappers)
    -- The side that a wrapper's event leaves out is the zero address.
    and (side.topic is not null
      or coalesce(party.addresses ? evm.hex(evm_private.zero_address()), true));
$$;

comment on function evm_private.token_filters is
  'The node filters for a filter on token transfers, one for each kind of event and each topic in '
  'which a named party can stand.';

create or replace function evm_private.node_filters(
  demand evm_private.demand, matcher evm_private.matchers, stored evm_private.stored[]
)
returns setof jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  filter jsonb := evm_private.unstored_filter(matcher, demand.fetched, stored);
  watched bytea[];
  source text;
begin
  if matcher.watchlist is not null then
    watched := evm_private.watched_addresses(matcher, demand.fetched, demand.catches_up);
    if watched is not null and matcher.watched is not null then
      return query select evm_private.argument_filters(filter, matcher.watched, watched);
      return;
    elsif watched is not null then
      filter := filter || jsonb_build_object(
        'address', array(select evm.hex(address) from unnest(watched) as address));
    end if;
  end if;
  if jsonb_path_exists(filter, 'strict $.* ? (@.type() == "array" && @.size() == 0)') then
    return;
  end if;

  for source in
    select dataset.name from evm_private.datasets as dataset
    where dataset.parts is null
      and (dataset.name = matcher.root
        or matcher.root = 'blocks' and dataset.name = any (matcher.includes))
  loop
    case source
      when 'logs' then
        return query select evm_private.event_filters(filter);
      when 'token_transfers', 'token_balances' then
        return query
          select evm_private.token_filters(matcher.chain_id, filter, source = 'token_balances');
      else
        perform evm_private.unknown_name('log filter of dataset', source);
    end case;
  end loop;
end;
$$;

comment on function evm_private.node_filters is
  'Filters for eth_getLogs that between them return every log the demand needs.';

create or replace function evm_private.log_steps(
  demands evm_private.demand[], stored evm_private.stored[], with_receipts int8multirange
)
returns setof jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
begin
  return query
    with wanted as (
      select node.filter, array(select jsonb_object_keys(node.filter)) as shape,
             demand.fetched - with_receipts as blocks
      from unnest(demands) as demand
      join evm_private.matchers as matcher using (subscription)
      join evm_private.progress as progress using (subscription)
      cross join evm_private.node_filters(
        demand, matcher,
        -- These decode only what their fetch names, so that must bring everything.
        case when demand.catches_up or demand.fetched && progress.stale or not matcher.store_raw
          then '{}' else stored end
      ) as node (filter)
      where not demand.fetched <@ with_receipts
        and not jsonb_path_exists(node.filter, 'strict $.* ? (@.size() == 0)')
    ),
    -- Filters of one shape, which constrain the same positions, become one call. It may return a
    -- little more than was wanted, which is not stored. Merging shapes could return every log.
    items as (
      select shape, key, jsonb_agg(distinct item) as items
      from wanted, jsonb_each(filter), jsonb_array_elements(value) as item
      group by shape, key
    ),
    merged as (
      select
        shape,
        range_agg(blocks) as blocks,
        (select coalesce(jsonb_object_agg(key, items), '{}')
         from items where items.shape = wanted.shape) as filter
      from wanted
      group by shape
    ),
    needed as (
      select narrow.filter, narrow.blocks - coalesce((
        select range_agg(wide.blocks) from merged as wide
        where wide.shape <> narrow.shape and evm_private.filter_covers(wide.filter, narrow.filter)
      ), '{}') as blocks
      from merged as narrow
    )
    select jsonb_build_object(
      'kind', 'logs', 'from', lower(piece), 'to', upper(piece) - 1,
      'filter', jsonb_strip_nulls(jsonb_build_object(
        'address', filter -> 'address',
        -- A trailing null would make the node leave out logs that have fewer topics.
        'topics', (
          select jsonb_agg(filter -> ('topic' || position) order by position)
          from generate_series(0, 3) as position
          where exists (
            select from generate_series(position, 3) as later where filter ? ('topic' || later))))))
    from needed
    cross join unnest(case
      when (select count(*) from unnest(blocks)) > 2 then int8multirange(range_merge(blocks))
      else blocks
    end) as piece;
end;
$$;

comment on function evm_private.log_steps is
  'The eth_getLogs steps that serve all the demands. Blocks `with_receipts` need none, because '
  'their receipts are read anyway and bring every log.';
