-- How much a user may put in one value. Compiling it takes time and memory, often under a lock.

create or replace function evm_private.value_size(value jsonb, unit text)
returns bigint
language sql immutable
set search_path = pg_catalog, pg_temp
as $$
  select case unit
    when 'bytes' then octet_length(value #>> '{}')
    when 'values' then jsonb_array_length(jsonb_path_query_array(value,
      'strict $.** ? (@.type() != "array" && @.type() != "object" && @.type() != "null")'))
    when 'levels' then case when jsonb_path_exists(value, 'strict $.**{33}') then 33 else 0 end
  end;
$$;

comment on function evm_private.value_size is
  'A value''s bytes, or the values in it. Of its levels of nesting, only whether there are 33.';

create or replace function evm_private.comparison_count(subscription jsonb)
returns bigint
language sql immutable
set search_path = pg_catalog, pg_temp
as $$
  with given as materialized (
    select evm_private.snake_case(key) as name, evm_private.value_size(value, 'values') as size
    from jsonb_each(subscription -> 'arguments')
  ),
  parameter as materialized (
    select distinct place, prefix || evm_private.snake_case(name) as name
    from jsonb_array_elements(evm_private.abi_entries(subscription ->> 'abi',
      case evm_private.keyword(coalesce(subscription ->> 'dataset', 'logs'))
        when 'logs' then 'event' else 'function' end)) with ordinality as listed (entry, place)
    cross join (values ('inputs', ''), ('outputs', 'out_')) as side (list, prefix)
    cross join jsonb_array_elements(entry -> list) as item
    cross join lateral (values (item ->> 'name'), (item ->> 'key')) as spelling (name)
  )
  select coalesce(sum(size), 0)::bigint from given join parameter using (name);
$$;

comment on function evm_private.comparison_count is
  'The values of a subscription''s arguments, each once for every ABI entry that has its argument.';

create or replace function evm_private.bound_input()
returns trigger
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  becomes constant jsonb := to_jsonb(new);
  was constant jsonb := to_jsonb(old);
  rule record;
begin
  -- An archive may be of a release that had no limits. Any role can set the variable.
  if current_setting('pg_evm.importing', true) = 'on' and pg_has_role(session_user, 'member')
  then
    return new;
  end if;

  for rule in
    select name, unit, most, hint
    from (
      values
        ('subscriptions', '{address,from_address,to_address,token}'::text[], 10000, 1048576,
         'Put the addresses in a watchlist, which has no limit, or use several subscriptions.'),
        ('subscriptions', '{topic0,topic1,topic2,topic3,selector}', 10000, 1048576,
         'Use several subscriptions.'),
        ('subscriptions', '{arguments}', 2000, 131072,
         'Use several subscriptions, or filter the decoded table instead.'),
        ('subscriptions', '{include,call_type,watchlist_arguments}', 100, 4096,
         'Name each one once.'),
        ('subscriptions', '{input_contains}', 1, 131072, 'Give a shorter part of the input.'),
        ('reads', '{arguments}', 10000, 1048576, 'Split it into several reads.'),
        ('handlers', '{subscriptions,tables,search_path}', 1000, 131072, 'Use several handlers.'),
        ('feeds', '{subscriptions}', 1000, 131072, 'Use several feeds.'),
        ('feeds', '{headers,url,secret}', 100, 65536, 'Keep what the receiver needs.'),
        ('rollups', '{subscriptions,search_path,query}', 1000, 131072, 'Use several rollups.'),
        ('chains', '{wrappers}', 1000, 131072, 'List only the WETH-style tokens.'),
        ('endpoints', '{headers}', 100, 65536, 'Keep the headers that the node needs.')
    ) as listed (relation, names, most_values, most_bytes, hint)
    cross join unnest(names) as name
    cross join lateral (
      values (1, 'levels', 32), (2, 'values', most_values), (3, 'bytes', most_bytes)
    ) as bound (place, unit, most)
    where relation = tg_table_name
      and becomes -> name <> coalesce(was -> name, 'null')
    order by place
  loop
    -- A row from before the limits may stay as large as it is.
    perform evm_private.refuse(
      format('%s has more than %s %s, which is the limit', rule.name, rule.most, rule.unit),
      rule.hint)
    where evm_private.value_size(becomes -> rule.name, rule.unit)
      > greatest(rule.most, evm_private.value_size(was -> rule.name, rule.unit));
  end loop;

  -- An ABI has at most 2,000 entries, so a few values cannot come to too many.
  if becomes ->> 'abi' is not null and jsonb_typeof(becomes -> 'arguments') = 'object'
    and evm_private.value_size(becomes -> 'arguments', 'values') > 5
    and (becomes -> 'abi', becomes -> 'arguments')
      is distinct from (was -> 'abi', was -> 'arguments')
  then
    perform evm_private.refuse(
      'arguments has more than 10000 values over all the entries of the ABI, which is the limit',
      'Keep only the events or functions that you need in the ABI.',
      'A value counts once for each entry that has its argument.')
    where evm_private.comparison_count(becomes) > 10000;
  end if;
  return new;
end;
$$;

comment on function evm_private.bound_input is
  'Refuses a list that is too long. Triggers fire by name, so it comes before those that parse it.';

create or replace trigger bound_input
before insert or update on evm.subscriptions
for each row execute function evm_private.bound_input();

create or replace trigger bound_input
before insert or update of arguments on evm.reads
for each row
-- Reads come by the thousand, and nearly all are far too short to need a look.
when (length(new.arguments::text) > 64)
execute function evm_private.bound_input();

create or replace trigger bound_input
before insert or update on evm.handlers
for each row execute function evm_private.bound_input();

create or replace trigger bound_input
before insert or update of wrappers on evm.chains
for each row execute function evm_private.bound_input();

create or replace trigger bound_input
before insert or update of headers on evm.endpoints
for each row execute function evm_private.bound_input();

create or replace trigger bound_input
before insert or update on evm.rollups
for each row execute function evm_private.bound_input();
