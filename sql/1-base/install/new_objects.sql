-- What is created after the install must not get the owner's default privileges either.

create or replace function evm_private.role_sql(role oid)
returns text
language sql stable
return case role when 0 then 'public' else role::regrole::text end;

comment on function evm_private.role_sql is 'A grantee of an ACL, as GRANT and REVOKE name it.';

create or replace function evm_private.owner_alone_sql(object text, acl aclitem[], owner oid)
returns text
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select format('revoke all on %1$s from %2$s; grant all on %1$s to %3$s;',
    object,
    concat_ws(', ', 'public', string_agg(distinct nullif(grantee, 0)::regrole::text, ', ')),
    owner::regrole)
  from aclexplode(case when cardinality(acl) > 0 then acl end);
$$;

comment on function evm_private.owner_alone_sql is
  'SQL that leaves a new object, such as ''table evm.logs'', wholly to its owner.';

create or replace function evm_private.readers()
returns setof oid
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select granted.grantee
  from pg_namespace, aclexplode(nspacl) as granted
  where nspname = 'evm_decoded' and granted.privilege_type = 'USAGE'
    and (pg_get_userbyid(granted.grantee) in (select role from evm_private.grantees)
      -- A role that was renamed is known by the columns of evm.endpoints that it was given.
      or granted.grantee in (
        select grantee from pg_attribute, aclexplode(attacl)
        where attrelid = 'evm.endpoints'::regclass and attname = 'request_timeout'));
$$;

comment on function evm_private.readers is
  'The roles that evm.grant_read or evm.grant_manage let in, and that still are.';

create or replace function evm_private.set_privileges(relation regclass)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  statements constant text := (
    select concat(
      case when relacl is not null
        then evm_private.owner_alone_sql('table ' || relation::text, relacl, relowner) end,
      case when relnamespace = 'evm_decoded'::regnamespace then (
        select string_agg(
          format('grant select on %s to %s;', relation, evm_private.role_sql(reader)), '')
        from evm_private.readers() as reader
      ) end)
    from pg_class
    where oid = relation);
begin
  if statements <> '' then
    execute statements;
  end if;
end;
$$;

comment on function evm_private.set_privileges is
  'Call it on every table or view that was just created. It leaves that to its owner, and in '
  'evm_decoded to readers too, whatever the default privileges gave or withheld.';
