create or replace function evm_private.filter_bytes(items jsonb)
returns bytea[]
language sql
immutable
strict
set search_path = pg_catalog, pg_temp
as $$
  select array(select decode(substr(item, 3), 'hex') from jsonb_array_elements_text(items) as item);
$$;

create or replace function evm_private.filter_sql(filter jsonb, accepted jsonb)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(string_agg('(' || test.sql || ')', ' and ' order by key), 'true')
  from jsonb_each(filter)
  cross join lateral (
    select string_agg(
      case key
        when 'min_value' then format('source.%I >= %L::numeric', field, value #>> '{}')
        when 'input_contains' then
          format('position(%L::bytea in source.%I) > 0', evm.bytes(value #>> '{}'), field)
        when 'call_type' then format('coalesce(source.%I, source.type) = any (%L::text[])',
          field, array(select jsonb_array_elements_text(value)))
        when 'selector' then format('substr(source.%I, 1, 4) = any (%L::bytea[])',
          field, evm_private.filter_bytes(value))
        else format('source.%I = any (%L::bytea[])', field, evm_private.filter_bytes(value))
      end, ' or ') as sql
    from jsonb_array_elements_text(accepted -> key) as candidate (field)
  ) as test;
$$;

comment on function evm_private.filter_sql is
  'A parsed filter as SQL over a row called source, without its watchlist and its ABI.';

create or replace function evm_private.filter_covers(stored jsonb, wanted jsonb)
returns boolean
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select not exists (
    select from jsonb_each(stored)
    where case
      when key = 'min_value' then wanted -> key >= value
      when jsonb_typeof(value) = 'array' then value @> (wanted -> key)
      else wanted -> key = value
    end is not true
  );
$$;

comment on function evm_private.filter_covers is
  'Whether every row that the wanted filter matches is sure to match the stored one.';
