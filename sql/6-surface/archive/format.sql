-- How values are spelled in an archive. docs/archives.md describes the format.

create or replace function evm_private.blocks_to_json(blocks int8multirange)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(jsonb_agg(jsonb_build_array(lower(piece), upper(piece) - 1) order by piece), '[]')
  from unnest(blocks) as piece;
$$;

comment on function evm_private.blocks_to_json is
  'A set of blocks as a JSON array of [first, last] pairs, both included.';

create or replace function evm_private.blocks_from_json(pairs jsonb)
returns int8multirange
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(range_agg(int8range((pair ->> 0)::bigint, (pair ->> 1)::bigint, '[]')), '{}')
  from jsonb_array_elements(pairs) as pair;
$$;

create or replace function evm_private.archived_span(item jsonb)
returns int8range
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select int8range((item ->> 'from_block')::bigint, (item ->> 'to_block')::bigint, '[]');
$$;

comment on function evm_private.archived_span is
  'The blocks of a segment or a file in a manifest. It is unbounded for a file that names none.';

create or replace function evm_private.portable_row(config anyelement)
returns jsonb
language sql
stable
set search_path = pg_catalog, pg_temp
set timezone = 'UTC'
set intervalstyle = 'iso_8601'
as $$
  select jsonb_object_agg(key, case
    when key = 'arguments' then to_jsonb(value::text)
    when jsonb_typeof(value) <> 'number' then value
    when abs(value::numeric) >= 2 ^ 53 then to_jsonb(value::text)
    else value
  end)
  from jsonb_each(to_jsonb(config))
  where value <> 'null';
$$;

comment on function evm_private.portable_row is
  'A row of a configuration table as JSON, with text for whatever a JSON reader might round.';

create or replace function evm_private.column_defaults(target regclass)
returns jsonb
language plpgsql
stable
set search_path = pg_catalog, pg_temp
set timezone = 'UTC'
set intervalstyle = 'iso_8601'
as $$
declare
  defaults jsonb;
begin
  execute (
    select format('select jsonb_build_object(%s)',
      string_agg(format('%L, %s', attname, pg_get_expr(adbin, adrelid)), ', '))
    from pg_attrdef
    join pg_attribute on (attrelid, attnum) = (adrelid, adnum)
    where adrelid = target)
  into defaults;
  return defaults;
end;
$$;

comment on function evm_private.column_defaults is
  'The default of each column that has one, as a JSON object in the spelling of portable_row.';

create or replace function evm_private.definition_changes(
  definition jsonb, config evm.subscriptions
)
returns text[]
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(array_agg(key order by key), '{}')
  from jsonb_each(evm_private.column_defaults('evm.subscriptions') || definition) as archived
  full join jsonb_each(evm_private.portable_row(config)) as present using (key)
  where archived.value is distinct from present.value and key not in ('priority', 'enabled');
$$;

comment on function evm_private.definition_changes is
  'The columns in which a subscription asks for something else than its archived definition. A '
  'column that is younger than the archive had its default there.';

-- No SET clause, so that it is inlined.
create or replace function evm_private.row_fingerprint(sent_row bytea)
returns bigint
language sql
immutable
return ('x' || encode(substr(sha256(sent_row), 1, 8), 'hex'))::bit(64)::bigint;

create or replace function evm_private.archive_digest(content text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select left(encode(sha256(convert_to(content, 'UTF8')), 'hex'), 16);
$$;

-- name:    what the manifest calls it, and its folder
-- role:    blocks: rows of blocks, loaded as they are. decoded: made again on import.
--          sole: decoded rows without raw ones, loaded as they are. chain: kept whole, in one file.
-- columns: the ones that are archived; NULL for all
create or replace view evm_private.archive_tables (name, relation, role, subscription, columns) as
select distinct
  dataset.table_name, format('evm.%I', dataset.table_name), 'blocks', null::text, null::text[]
from evm_private.datasets as dataset
union all
select
  'decoded/' || decoder.table_name, format('evm_decoded.%I', decoder.table_name),
  case when not matcher.store_raw then 'sole' else 'decoded' end, decoder.subscription,
  array(select item ->> 'name' from jsonb_array_elements(decoder.columns) as item)
from evm_private.decoders as decoder
left join evm_private.matchers as matcher using (subscription)
union all
values
  ('decode_failures', 'evm.decode_failures', 'sole', null, null::text[]),
  ('watchlist_addresses', 'evm.watchlist_addresses', 'chain', null, null),
  ('balance_anchors', 'evm.balance_anchors', 'chain', null, null),
  ('tokens', 'evm.tokens', 'chain', null,
   '{chain_id,address,name,symbol,decimals,first_seen_block,read_at_block}');

comment on view evm_private.archive_tables is
  'Every table that an archive can hold, and how an import treats it.';

create or replace function evm_private.archive_columns(table_name text)
returns table (columns jsonb, names text, portable_values text)
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select
    jsonb_agg(jsonb_build_object('name', attname, 'type', type) order by attnum),
    string_agg(quote_ident(attname), ', ' order by attnum),
    string_agg(
      format('%I::%s', attname, regexp_replace(type, '^(numeric|jsonb)', 'text')),
      ', ' order by attnum)
  from evm_private.archive_tables as archived
  join pg_attribute on attrelid = to_regclass(archived.relation)
  cross join format_type(atttypid, null) as type
  where archived.name = archive_columns.table_name
    and attnum > 0 and not attisdropped and coalesce(attname = any (archived.columns), true);
$$;

comment on function evm_private.archive_columns is
  'A table''s archived columns: described, listed, and cast to types that Parquet holds exactly.';
