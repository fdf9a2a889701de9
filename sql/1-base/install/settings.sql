create or replace function evm_private.fixed_settings()
returns table (name text, value text)
language sql immutable
set search_path = pg_catalog, pg_temp
as $$
  values
    ('standard_conforming_strings', 'on'),
    ('array_nulls', 'on'),
    ('transform_null_equals', 'off'),
    ('quote_all_identifiers', 'off'),
    ('bytea_output', 'hex'),
    ('datestyle', 'ISO'),
    ('intervalstyle', 'postgres'),
    ('extra_float_digits', '1');
$$;

comment on function evm_private.fixed_settings is
  'The settings that change how SQL is parsed, or how names and values are written. An install '
  'puts them on our functions, since any session may call those or fire our triggers.';

create or replace function evm_private.session_settings_sql()
returns text
language sql immutable
set search_path = pg_catalog, pg_temp
as $$
  select string_agg(format('set local %s to default;', name), ' ')
  from evm_private.fixed_settings();
$$;

comment on function evm_private.session_settings_sql is
  'SQL that brings back the role''s own settings, until the function that runs it returns.';
