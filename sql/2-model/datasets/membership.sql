create or replace view evm_private.members as
select address_bytes, watchlist || '' as watchlist, from_block from evm.watchlist_addresses;

comment on view evm_private.members is
  'evm.watchlist_addresses, for testing one address. The list''s name is an expression that no '
  'index serves, so the planner cannot choose to scan a whole list, whatever its statistics say.';

create or replace function evm_private.member_sql(watchlist text, address text)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  -- A scalar subquery is always one probe, whatever the list's size.
  select format(
    $sql$((select coalesce(member.from_block, 0) from evm_private.members as member
           where member.address_bytes = %s and member.watchlist = %L)
          <= source.block_number) is true$sql$,
    address, watchlist);
$$;

comment on function evm_private.member_sql is
  'SQL for whether an address of the row called source is on the list at that row''s block.';

create or replace function evm_private.hashed_member_sql(
  watchlist text, address text, blocks int8multirange
)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  -- The planner takes an array to be short, and so hashes it whatever the list's statistics say.
  -- Only the members that join within the blocks need their first block compared.
  select format(
    $sql$(%1$s in (select unnest(array(
            select address_bytes from evm_private.members
            where watchlist = %2$L and coalesce(from_block, 0) <= %3$L::bigint)))
          or ((select jsonb_object_agg(encode(address_bytes, 'hex'), from_block)
               from evm.watchlist_addresses
               where watchlist = %2$L and coalesce(from_block, 0) between %3$L::bigint + 1 and %4$L
              ) -> encode(%1$s, 'hex'))::bigint <= source.block_number) is true$sql$,
    address, watchlist, coalesce(lower(blocks), 0),
    coalesce(upper(blocks) - 1, evm_private.highest_block()));
$$;

comment on function evm_private.hashed_member_sql is
  'The same test as member_sql, but valid only for rows within these blocks. It reads the list '
  'once into a hash table, which is cheaper when the rows are many.';

create or replace function evm_private.watched_fields(
  matcher evm_private.matchers, decoded_table text
)
returns table (opening text, address text, closing text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select
    case when is_array then format('exists (select from unnest(%s) as item (address) where ', value)
      else '(' end,
    format(case when decoded_table is null then '%s' else 'evm_private.as_bytes(%s)' end,
      case when is_array then 'item.address' else value end),
    ')'
  from (
    select format('source.%I', field), false
    from evm_private.datasets as dataset
    cross join jsonb_array_elements_text(dataset.filters -> 'address') as field
    where dataset.name = matcher.root and matcher.watched is null
    union all
    select case when decoded_table is null then sql else format('source.%I', name) end, is_array
    from jsonb_to_recordset(matcher.watched)
      as argument (table_name text, name text, sql text, is_array boolean)
    where coalesce(table_name = decoded_table, true)
  ) as field (value, is_array);
$$;

comment on function evm_private.watched_fields is
  'SQL for each `address` that a matcher''s watchlist is held against, in a row called source: a '
  'raw one, or one of a decoded table. A test of it goes between `opening` and `closing`.';

create or replace function evm_private.decoded_member_sql(
  matcher evm_private.matchers, decoded_table text
)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select case when matcher.watchlist is null then 'true' else coalesce('(' || string_agg(
    opening || evm_private.member_sql(matcher.watchlist, address) || closing, ' or ') || ')',
    'false') end
  from evm_private.watched_fields(matcher, decoded_table);
$$;

comment on function evm_private.decoded_member_sql is
  'SQL for whether a row of one of the matcher''s decoded tables is on its watchlist, if any.';

create or replace function evm_private.membership_sql(
  matcher evm_private.matchers, blocks int8multirange
)
returns text
language plpgsql
stable
set search_path = pg_catalog, pg_temp
as $$
declare
  -- Hashing one member costs a twentieth of an index probe, and a member's row is half as large as
  -- a log's. So hashing wins until the list has ten times the bytes that are staged.
  list_bytes_per_staged_byte constant integer := 10;
  hashes boolean;
begin
  if matcher.watchlist is null then
    return 'true';
  end if;

  select pg_relation_size('evm.watchlist_addresses')
    < list_bytes_per_staged_byte * sum(pg_relation_size(to_regclass('pg_temp.staged_' || name)))
  into hashes
  from unnest('{logs,transactions,traces}'::text[]) as name;

  return (
    select '(' || string_agg(opening || case
      when hashes and blocks is not null
        then evm_private.hashed_member_sql(matcher.watchlist, address, blocks)
      else evm_private.member_sql(matcher.watchlist, address)
    end || closing, ' or ') || ')'
    from evm_private.watched_fields(matcher, null)
  );
end;
$$;

comment on function evm_private.membership_sql is
  'SQL for whether a row of these blocks (NULL: any) is on the matcher''s watchlist, in the form '
  'that is cheapest for what is staged.';
