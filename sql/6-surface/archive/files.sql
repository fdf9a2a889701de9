-- How an archive's files reach the staging tables. The runner adds the names of its `columns` to
-- each file's entry: they are those of the release that wrote it.

create or replace function evm_private.staging_for(table_name text)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  -- A decoded table's name may be as long as a name can be.
  staging constant text := 'pg_temp.staged_' || case when table_name like 'decoded/%'
    then evm_private.archive_digest(table_name) else table_name end;
  archived evm_private.archive_tables;
begin
  select * into archived from evm_private.archive_tables
  where name = table_name and role <> 'decoded';
  if not found then
    return null;
  end if;

  perform evm_private.open_staging();
  if to_regclass(staging) is null then
    execute format('create temporary table %s on commit drop as table %s with no data',
      staging, archived.relation);
    perform evm_private.set_privileges(staging::regclass);
  end if;
  return staging;
end;
$$;

comment on function evm_private.staging_for is
  'The table in which to stage an archived table''s rows; NULL if an import makes them anew.';

create or replace function evm_private.check_staged_file(chain_id bigint, file jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  staging constant text := evm_private.staging_for(file ->> 'table');
  belonging bigint;
begin
  if staging is null then
    return;
  end if;
  execute format('select count(*) from %s where %s', staging, case
    when file ? 'from_block' then 'chain_id = $1 and block_number <@ $2'
    when file ->> 'table' = 'watchlist_addresses' then 'true'
    else 'chain_id = $1' end)
  into belonging
  using chain_id, evm_private.archived_span(file);

  if belonging <> (file ->> 'rows')::bigint then
    perform evm_private.refuse(
      format('%s has rows of another chain or other blocks than the manifest says',
        file ->> 'path'),
      'Copy the archive again, or export it again.');
  end if;
end;
$$;

comment on function evm_private.check_staged_file is
  'Raises unless as many staged rows belong to the chain and the file''s blocks as the manifest '
  'says.';

create or replace function evm_private.import_target(
  table_name text, out columns jsonb, out required text[], out staging text
)
language sql
set search_path = pg_catalog, pg_temp
as $$
  select
    described.columns,
    array(
      select attname::text from pg_attribute
      where attrelid = to_regclass(archived.relation) and attnum > 0
        and attnotnull and not atthasdef and archived.role <> 'decoded'),
    evm_private.staging_for(archived.name)
  from evm_private.archive_tables as archived
  cross join evm_private.archive_columns(archived.name) as described
  where archived.name = table_name;
$$;

comment on function evm_private.import_target is
  'The columns that a table''s files may have, those that they must have, and where they go.';

create or replace function evm_private.staged_columns(files jsonb, table_name text)
returns text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  select coalesce(
    string_agg(quote_ident(name), ', '),
    (select names from evm_private.archive_columns(table_name)))
  from jsonb_array_elements(files) as file
  cross join jsonb_array_elements_text(file -> 'columns') as name
  where file ->> 'table' = table_name;
$$;

comment on function evm_private.staged_columns is
  'The columns to insert from a table''s staged file, so that the others get their defaults.';
