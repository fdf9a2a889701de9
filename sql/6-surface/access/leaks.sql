-- Finds and takes back what default privileges gave away under an earlier release.

create or replace function evm_private.held_privileges()
returns table (kind text, schema text, object text, grantee oid, privilege text)
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  with owned (kind, id, namespace, object, acl, owner) as (
    select 'schema', oid, oid, nspname::text, nspacl, nspowner from pg_namespace
    union all
    select case relkind when 'S' then 'sequence' else 'table' end,
           oid, relnamespace, oid::regclass::text, relacl, relowner
    from pg_class
    union all
    select 'routine', oid, pronamespace, oid::regprocedure::text, proacl, proowner from pg_proc
    union all
    select 'type', oid, typnamespace, oid::regtype::text, typacl, typowner from pg_type
  )
  select kind, namespace::regnamespace::text, object, granted.grantee, granted.privilege_type
  from owned, aclexplode(case when cardinality(acl) > 0 then acl end) as granted
  where namespace in (
      select oid from pg_namespace
      where nspname in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs'))
    and granted.grantee <> owner
    -- Everyone may use the types and the pure functions.
    and not (granted.grantee = 0 and kind in ('routine', 'type'))
    and (id = any (nullif(current_setting('pg_evm.users_objects', true), '')::oid[])) is not true;
$$;

comment on function evm_private.held_privileges is
  'Within an install: what roles other than the owner have been granted on our objects.';

create or replace function evm_private.default_privileges()
returns table (kind text, schema text, grantee oid, privilege text, is_grantable boolean)
language sql stable
set search_path = pg_catalog, pg_temp
as $$
  select saved.kind, saved.schema, granted.grantee, granted.privilege_type, granted.is_grantable
  from jsonb_to_recordset(current_setting('pg_evm.default_privileges')::jsonb)
    as saved (kind text, schema text, acl text)
  left join aclexplode(nullif(saved.acl, '{}')::aclitem[]) as granted on true;
$$;

comment on function evm_private.default_privileges is
  'Within an install: the owner''s default privileges, which it has set aside. The schema is NULL '
  'for global ones, and the grantee for an entry that gives nobody anything.';

create or replace function evm_private.revoke_leaks()
returns jsonb
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  leaks jsonb;
begin
  with held as materialized (
    select * from evm_private.held_privileges()
  ),
  -- Defaults that were dropped since the install still show on objects that nobody has a use for.
  witness (kind, objects) as (
    values
      ('table', '{evm_private.installation,evm_jobs.version,evm.rpc_prices}'::text[]),
      ('sequence', '{evm_private.versions}'),
      ('routine', '{evm_private.begin_upgrade()}'),
      ('type', '{evm_jobs.job_state}'),
      ('schema', '{evm,evm_decoded,evm_private,evm_jobs}')
  ),
  suspect (kind, schema, grantee, privilege) as (
    select kind, schema, grantee, privilege from evm_private.default_privileges()
    union all
    select kind, null, grantee, privilege
    from witness join held using (kind)
    where object = any (objects)
    group by kind, objects, grantee, privilege
    having count(distinct object) = cardinality(objects)
    union all
    -- From PUBLIC the install took the witnesses, and evm.endpoints, which a GRANT would include.
    select kind, null, grantee, privilege from held
    where grantee = 0 and kind = 'table' and (privilege <> 'SELECT' or object = 'evm.rpc_prices'
      and not has_table_privilege('public', 'evm.endpoints', 'select'))
  )
  select jsonb_agg(held) into leaks
  from held
  where exists (
      select from suspect
      where (suspect.kind, suspect.grantee, suspect.privilege)
          = (held.kind, held.grantee, held.privilege)
        and coalesce(suspect.schema = held.schema, true))
    -- A reader that was renamed is not granted its rights again.
    and not (held.schema = 'evm_decoded' and held.privilege = 'SELECT'
      and held.grantee in (select evm_private.readers())
      and pg_get_userbyid(held.grantee) not in (select role from evm_private.grantees));

  execute coalesce((
    select string_agg(format('revoke %s on %s %s from %s cascade;',
      privilege, kind, object, evm_private.role_sql(grantee)), '')
    from jsonb_to_recordset(leaks) as leak (kind text, object text, grantee oid, privilege text)
  ), '');
  return leaks;
end;
$$;

comment on function evm_private.revoke_leaks is
  'Revokes the privileges that the owner''s defaults explain, and returns them. What was granted '
  'by hand stays. Readers and managers must be granted their rights again afterwards.';

create or replace function evm_private.report_leaks(leaks jsonb)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  loser record;
begin
  for loser in
    with taken as (
      select * from jsonb_to_recordset(leaks)
        as leak (kind text, object text, grantee oid, privilege text)
      except
      select kind, object, grantee, privilege from evm_private.held_privileges()
    ),
    by_kind as (
      select
        grantee,
        format('%s on %s %s%s',
          string_agg(distinct privilege, ', '), count(distinct object),
          replace(kind, 'routine', 'function'), case when count(distinct object) > 1 then 's' end)
          as summary,
        bool_or(object = 'evm.endpoints' and privilege = 'SELECT') as read_keys,
        bool_or(object = 'evm.grant_manage(text)') as could_grant
      from taken
      group by grantee, kind
    )
    select evm_private.role_sql(grantee) as role,
           string_agg(summary, '; ' order by summary) as lost,
           bool_or(read_keys) as read_keys, bool_or(could_grant) as could_grant
    from by_kind
    group by grantee
    order by 1
  loop
    raise warning 'revoked from role % what default privileges had given it: %',
      loser.role, loser.lost
      using hint = concat_ws(' ',
        case when loser.read_keys
          then 'It could read URLs and headers in evm.endpoints, so replace any keys there.' end,
        case when loser.could_grant then format(
          'It could call evm.grant_manage, so check the roles that keep their access (%s), and '
          'remove any with evm.revoke_access.',
          (select coalesce(string_agg(format('%I as a %s', role,
             case when manages then 'manager' else 'reader' end), ', ' order by role), 'none')
           from evm_private.grantees)) end,
        'If it needs access, call evm.grant_read or evm.grant_manage.');
  end loop;
end;
$$;

comment on function evm_private.report_leaks is
  'Warns, once for each role, of the privileges from revoke_leaks that it has not been given back.';

create or replace function evm_private.resume_defaults()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  statement text;
begin
  for statement in
    select distinct format(
      'alter default privileges revoke all on %ss from public, current_user', kind)
    from evm_private.default_privileges()
    where schema is null
  loop
    execute statement;
  end loop;

  for statement in
    select format('alter default privileges %s grant %s on %ss to %s %s',
      'in schema ' || schema, privilege, kind, evm_private.role_sql(grantee),
      case when is_grantable then 'with grant option' end)
    from evm_private.default_privileges()
    where grantee is not null
  loop
    execute statement;
  end loop;
end;
$$;

comment on function evm_private.resume_defaults is
  'Puts back the default privileges that install/suspend_defaults.sql set aside.';
