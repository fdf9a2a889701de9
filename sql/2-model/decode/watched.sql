create or replace function evm_private.watched_arguments(subscription evm.subscriptions)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
#variable_conflict use_column
declare
  watched jsonb;
  addresses text;
  unknown text[];
begin
  if subscription.watchlist_arguments is null then
    return null;
  elsif subscription.watchlist is null or subscription.abi is null
    or subscription.dataset not in ('logs', 'transactions', 'traces')
    or cardinality(subscription.watchlist_arguments) = 0
  then
    perform evm_private.refuse(
      'watchlist_arguments needs a name, a watchlist, and an abi of logs, transactions or traces',
      'Set them all, as in watchlist_arguments = ''{sender,to}'', or leave it NULL.');
  end if;

  with entry as (
    select entry, place
    from jsonb_array_elements(evm_private.abi_entries(
      subscription.abi, case subscription.dataset when 'logs' then 'event' else 'function' end))
      with ordinality as listed (entry, place)
  ),
  parameter as materialized (
    select
      place, decoder.table_name, item ->> 'name' as name, item ->> 'topic' as topic,
      concat_ws(':', coalesce(evm.hex(selector), ''), topic_count) as kind,
      item ->> 'abi_type' <> 'address' as is_array,
      format('(case when %s then %s end)',
        concat_ws(' and ', matches, item ->> 'present', item ->> 'sound'), item ->> 'value') as sql,
      array(
        select written from unnest(subscription.watchlist_arguments) as written
        where evm_private.snake_case(btrim(written))
          in (evm_private.snake_case(item ->> 'name'), evm_private.snake_case(item ->> 'abi_name'))
          and btrim(written) <> ''
      ) as named_by
    from entry
    join evm_private.abi_decoders(subscription.name, subscription.dataset, subscription.abi, null)
      with ordinality as decoder on decoder.ordinality = entry.place
    cross join unnest((evm_private.abi_entry_columns(entry, subscription.dataset)).inputs) as item
    -- An indexed array is known only by its hash.
    where item ->> 'abi_type' = 'address'
      or item ->> 'abi_type' ~ '^address\[\d*\]$' and item ->> 'topic' is null
  )
  select
    jsonb_agg(to_jsonb(parameter) - '{place,named_by}'::text[] order by place, name)
      filter (where named_by <> '{}'),
    string_agg(distinct name, ', '),
    array(select unnest(subscription.watchlist_arguments)
          except select unnest(named_by) from parameter)
  into watched, addresses, unknown
  from parameter;

  perform evm_private.refuse(
    format('watchlist_arguments names %L, which is no address argument of the ABI',
      left(name, 100)),
    format('Its arguments of type address or address[] are: %s.',
      coalesce(left(addresses, 500), 'none')))
  from unnest(unknown) as name;
  return watched;
end;
$$;

comment on function evm_private.watched_arguments is
  'For each argument that a subscription''s watchlist is held against: its table and column, its '
  'entry''s `kind`, its `topic` if it has one, and the `sql` that reads it from a raw row.';
