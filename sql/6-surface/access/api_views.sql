create or replace function evm_private.api_column_sql(name text, type regtype)
returns text
language sql
immutable
set search_path = pg_catalog, pg_temp
as $$
  select format(
    case
      when type = 'bytea'::regtype then 'evm.hex(%1$I)'
      when type = 'numeric'::regtype then '%1$I::text'
      when type = 'numeric[]'::regtype then '%1$I::text[]'
      when type = 'bytea[]'::regtype then 'evm_private.hex_list(%1$I)'
      else '%1$I'
    end || ' as %1$I',
    name);
$$;

comment on function evm_private.api_column_sql is
  'The item of an API view''s select list for one column: bytes as 0x text, numerics as text.';

create or replace function evm.create_api_view(source regclass, name text)
returns regclass
language plpgsql
-- No SET clause: the caller's search_path says where a view without a schema goes.
as $$
declare
  parts constant pg_catalog.text[] := pg_catalog.parse_ident(name);
begin
  return evm_private.define_api_view(source, parts, pg_catalog.current_schema());
end;
$$;

comment on function evm.create_api_view is
  'Creates or replaces a view of a table or view for PostgREST and JavaScript: bytes as 0x text, '
  'amounts as strings. Those sort and compare as text, so prefer a subscription''s `hex`. It is '
  'read with the rights of whoever queries it.';

create or replace function evm_private.define_api_view(
  source regclass, parts text[], default_schema name
)
returns regclass
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  schema constant text :=
    case cardinality(parts) when 1 then default_schema when 2 then parts[1] end;
  target text;
  columns text;
  comments text;
  is_new boolean;
begin
  if not exists (
    select from pg_class where oid = source and relkind in ('r', 'p', 'v', 'm', 'f')
  ) then
    raise exception '% is not a table or a view', coalesce(source::text, 'NULL')
      using errcode = 'wrong_object_type', hint = 'Pass one such as ''evm.logs''.';
  elsif schema is null or schema in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs') then
    raise exception 'an API view cannot be called %', quote_nullable(array_to_string(parts, '.'))
      using errcode = 'invalid_name', hint = 'Put it in a schema of your own, as in ''api.logs''.';
  end if;

  target := format('%I.%I', schema, parts[cardinality(parts)]);
  is_new := to_regclass(target) is null;
  if not is_new and obj_description(target::regclass, 'pg_class') like 'API view of %' is not true
  then
    raise exception '% exists, and is not an API view', target
      using errcode = 'duplicate_table', hint = 'Choose another name, or drop it first.';
  end if;

  select
    string_agg(
      evm_private.api_column_sql(attname, coalesce(nullif(typbasetype, 0), atttypid)),
      ', ' order by attnum),
    string_agg(
      format('comment on column %s.%I is %L', target, attname, col_description(source, attnum)),
      '; ')
  into columns, comments
  from pg_attribute
  join pg_type as type on type.oid = atttypid
  where attrelid = source and attnum > 0 and not attisdropped;

  execute format(
    'create or replace view %s with (security_invoker) as select %s from %s',
    target, columns, source);
  execute format('comment on view %s is %L', target, format('API view of %s.', source));
  execute comments;

  -- Of what default privileges gave, only SELECT stays, and only for those who can read the source.
  if is_new then
    execute (
      select concat(
        evm_private.owner_alone_sql('table ' || target, relacl, relowner),
        (select string_agg(
           format('grant select on %s to %s;', target, evm_private.role_sql(grantee)), '')
         from aclexplode(case when cardinality(relacl) > 0 then relacl end)
         where privilege_type = 'SELECT' and has_table_privilege(grantee, source, 'select')))
      from pg_class where oid = target::regclass);
  end if;
  return target::regclass;
end;
$$;

comment on function evm_private.define_api_view is
  'Does the work of evm.create_api_view, with the caller''s rights. `parts` is the view''s parsed '
  'name.';
