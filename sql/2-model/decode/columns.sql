create or replace function evm_private.common_columns(dataset text)
returns jsonb
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select jsonb_agg(
    jsonb_build_object(
      'name', name, 'type', type, 'key', is_key,
      'value', coalesce(value, format('source.%I', name)))
    order by position)
  from (
    values
      (1, 'chain_id', 'bigint', true, null, null::text[]),
      (2, 'block_number', 'bigint', true, null, null),
      (3, 'block_time', 'timestamptz not null', false, null, null),
      (4, 'tx_index', 'bigint', dataset = 'transactions', null, '{logs,transactions,traces}'),
      (5, 'log_index', 'bigint', true, null, '{logs}'),
      (6, 'log_fingerprint', 'integer', true, null, '{logs}'),
      (7, 'trace_index', 'integer', true, null, '{traces}'),
      (8, 'tx_hash', 'bytea', false, null, '{logs,transactions,traces}'),
      (9, 'address', 'bytea', dataset = 'reads', null, '{logs,reads}'),
      (10, 'input_hash', 'bytea', true, 'pg_catalog.sha256(source.input)', '{reads}'),
      (10, 'trace_address', 'integer[]', false, null, '{traces}'),
      (10, 'trace_address', 'integer[]', false, '''{}''::integer[]', '{transactions}'),
      (11, 'from_address', 'bytea', false, null, '{transactions,traces}'),
      (12, 'to_address', 'bytea', false, null, '{transactions,traces}'),
      (13, 'call_value', 'numeric', false, 'source.value', '{transactions,traces}'),
      (14, 'success', 'boolean', false, 'not source.reverted', '{traces}'),
      (14, 'success', 'boolean', false, 'source.problem is null', '{reads}'),
      (15, 'error', 'text', false, 'source.problem', '{reads}'),
      (14, 'success', 'boolean', false, null, '{transactions}')
  ) as common (position, name, type, is_key, value, datasets)
  where datasets is null or dataset = any (datasets);
$$;

comment on function evm_private.common_columns is
  'The columns that a decoded table has before its parameters.';

create or replace function evm_private.column_shape(columns jsonb)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(format('%I %s', item ->> 'name', item ->> 'type'), ', ' order by position)
  from jsonb_array_elements(columns) with ordinality as listed (item, position);
$$;

comment on function evm_private.column_shape is
  'The names and types of a decoder''s columns. A table is kept for as long as they stay the same.';

create or replace function evm_private.spelled(
  expression text, base_type text, as_hex boolean, out value text, out type text
)
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select format(coalesce(hex.value, '%s'), expression), coalesce(hex.type, base_type)
  from (select) as one
  left join (
    values
      ('bytea', 'evm.hex(%s) collate evm.caseless', 'text collate evm.caseless'),
      ('bytea[]', 'evm_private.hex_list(%s) collate evm.caseless', 'text[] collate evm.caseless')
  ) as hex (bytes_type, value, type) on as_hex and hex.bytes_type = base_type;
$$;

comment on function evm_private.spelled is
  'SQL for the value and the type of a column, as a subscription with or without `hex` has them.';

create or replace view evm_private.decoded_columns as
select
  decoder.subscription,
  decoder.table_name,
  position,
  item ->> 'name' as name,
  base_type,
  spelled.type,
  spelled.value,
  coalesce((item -> 'key')::boolean, false) as is_key,
  case
    when item ? 'abi_type' then not item ? 'output'
    -- A system call is in no transaction, and an old receipt has no status.
    when item ->> 'name' in ('tx_index', 'tx_hash') then config.dataset <> 'traces'
    when item ->> 'name' = 'success' then config.dataset in ('traces', 'reads')
    else item ->> 'name' not in ('from_address', 'to_address', 'call_value', 'error')
  end as is_required,
  nullif(concat_ws(' ', item ->> 'abi_type', nullif(item ->> 'abi_name', '')), '') as parameter
from evm_private.decoders as decoder
join evm.subscriptions as config on config.name = decoder.subscription
cross join jsonb_array_elements(decoder.columns) with ordinality as listed (item, position)
cross join replace(item ->> 'type', ' not null', '') as base_type
cross join evm_private.spelled(
  format('(%s)::%s', item ->> 'value', base_type), base_type, config.hex) as spelled;

comment on view evm_private.decoded_columns is
  'The columns of every decoded table, with the SQL that reads each from a row called source.';

create or replace function evm_private.view_columns(shown regclass, as_hex boolean)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(format('%s as %I', spelled.value, attname), ', ' order by attnum)
  from pg_attribute
  cross join evm_private.spelled(format('source.%I', attname), format_type(atttypid, null), as_hex)
  where attrelid = shown and attnum > 0 and not attisdropped;
$$;

comment on function evm_private.view_columns is
  'The select list of a subscription''s view of a shared table, whose rows are called source.';
