create or replace function evm_private.filter_value(filter_name text, written text)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  call_types constant text[] :=
    '{call,staticcall,delegatecall,callcode,create,selfdestruct,reward}';
  parsed bytea;
begin
  if written is null then
    perform evm_private.refuse(
      format('%s has a NULL among its values', filter_name),
      'Remove it. To match everything, set the whole column to NULL.');
  end if;

  if filter_name = 'call_type' then
    if evm_private.keyword(written) <> all (call_types) then
      perform evm_private.refuse(
        format('unknown call_type %L', written),
        format('Use any of %s.', array_to_string(call_types, ', ')));
    end if;
    return evm_private.keyword(written);
  end if;

  if filter_name in ('address', 'from_address', 'to_address', 'token') then
    return evm.hex(evm.address(written));
  end if;

  parsed := evm.bytes(written);
  if filter_name in ('topic1', 'topic2', 'topic3') and length(parsed) = 20 then
    parsed := decode(repeat('00', 12), 'hex') || parsed;
  end if;
  if filter_name like 'topic_' and length(parsed) <> 32 then
    perform evm_private.refuse(
      format('%s value %L is %s bytes, not 32', filter_name, written, length(parsed)),
      'Give 64 hex digits. '
      'topic1 to topic3 also take an address; or filter with abi and arguments.');
  elsif filter_name = 'selector' and length(parsed) <> 4 then
    perform evm_private.refuse(
      format('selector %L is %s bytes, not 4', written, length(parsed)),
      'Give 8 hex digits, as in 0xa9059cbb, or put the function in abi.');
  elsif length(parsed) = 0 then
    perform evm_private.refuse(
      format('%s is empty', filter_name), 'Give at least one byte in hex, or NULL to match all.');
  end if;
  return evm.hex(parsed);
end;
$$;

comment on function evm_private.filter_value is 'One value of a filter, checked, in one spelling.';

create or replace function evm_private.parse_filter(subscription evm.subscriptions, accepted jsonb)
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  lists constant text[] :=
    '{address,from_address,to_address,token,topic0,topic1,topic2,topic3,selector,call_type}';
  -- jsonb_object_agg takes quadratic time over a long array of strings, and its json twin does not.
  given constant jsonb := (
    select coalesce(json_object_agg(key, value)::jsonb, '{}')
    from jsonb_each(to_jsonb(subscription))
    where value <> 'null'
      and key = any (lists || '{min_value,input_contains,abi,arguments,watchlist}'::text[])
  );
begin
  perform evm_private.refuse(
    format('dataset %s cannot use %s', subscription.dataset, name),
    format('Leave %s NULL. This dataset takes %s.', name, coalesce(
      (select string_agg(usable, ', ' order by usable) from jsonb_object_keys(accepted) as usable),
      'no filter')))
  from jsonb_object_keys(given) as name
  where not accepted ? case name
    when 'watchlist' then 'address' when 'arguments' then 'abi' else name end;

  perform evm_private.refuse(
    format('%s is an empty array, which would match nothing', name),
    'Give at least one value, or NULL to match all.')
  from unnest(lists) as name
  where given -> name = '[]';

  if given ?& '{address,watchlist}' and subscription.watchlist_arguments is null then
    perform evm_private.refuse(
      'address and watchlist both give the addresses',
      'Set one of them, or hold the list against an event''s arguments with watchlist_arguments.');
  elsif btrim(subscription.watchlist) = '' then
    perform evm_private.refuse('watchlist is empty', 'Give the name of a list, or NULL.');
  elsif given ? 'arguments' and not given ? 'abi' then
    perform evm_private.refuse('arguments needs an abi', 'Set abi, which names the arguments.');
  elsif subscription.min_value < 0
    or subscription.min_value <> trunc(subscription.min_value)
    or subscription.min_value >= 'Infinity'
  then
    perform evm_private.refuse(
      format('min_value %s is not a whole number from 0 up', subscription.min_value),
      'Give it in wei, or in the token''s smallest unit: 1 ether is 1e18.');
  end if;

  return (
    select coalesce(json_object_agg(list.name, list.items)::jsonb, '{}')
    from (
      select name, jsonb_agg(distinct evm_private.filter_value(name, item)) as items
      from unnest(lists) as name
      cross join jsonb_array_elements_text(given -> name) as item
      group by name
    ) as list
  ) || jsonb_strip_nulls(jsonb_build_object(
    'min_value', trunc(subscription.min_value),
    'watchlist', subscription.watchlist,
    'input_contains', case when given ? 'input_contains'
      then evm_private.filter_value('input_contains', subscription.input_contains) end
  ));
end;
$$;

comment on function evm_private.parse_filter is
  'Checks a subscription''s filters against those that its dataset accepts, and returns them as '
  'one object with lower-case 0x values. The ABI and its arguments are left out.';
