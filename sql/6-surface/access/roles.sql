create or replace function evm_private.require_role(role text)
returns text
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  name constant text := (
    select rolname from pg_roles
    where role in (rolname, quote_ident(rolname)) or rolname = evm_private.keyword(role)
    order by rolname = role desc
    limit 1);
begin
  if name is null then
    raise exception 'role % does not exist', quote_nullable(role)
      using errcode = 'undefined_object', hint = 'Make it first, with create role.';
  elsif name = current_user then
    perform evm_private.refuse(
      format('role %s owns pg-evm', name), 'It has every right already. Name another role.');
  end if;
  return name;
end;
$$;

comment on function evm_private.require_role is
  'The exact name of a role as a user wrote it. Raises if there is none, or it is the owner.';

create or replace function evm_private.privileges(manages boolean)
returns setof text
language sql
stable
set search_path = pg_catalog, pg_temp
as $$
  -- In the midst of an upgrade, its new objects are not yet listed as installed.
  with users_object (id) as materialized (
    select unnest(coalesce(
      nullif(current_setting('pg_evm.users_objects', true), '')::oid[],
      array(select id from evm_private.users_objects())))
  )
  select 'usage on schema evm, evm_decoded, evm_private'
  union all
  select 'select on all tables in schema evm_decoded'
  union all
  select format('select on %s', oid::regclass)
  from pg_class
  where relnamespace = 'evm'::regnamespace and relkind in ('r', 'p', 'v') and not relispartition
    and oid not in ('evm.endpoints'::regclass, 'evm.feeds'::regclass)
    and oid not in (table users_object)
  union all
  select format('select (%s) on evm.endpoints', string_agg(quote_ident(name), ', '))
  from unnest(evm_private.column_names('evm.endpoints')) as name
  where name not in ('url', 'headers')
  union all
  select format(
    case when manages then 'select (%1$s), insert (%1$s), update (%1$s), delete on evm.feeds'
      else 'select (%s) on evm.feeds' end,
    'name, subscriptions, final_only, from_block, enabled')
  union all
  select format('insert, update, delete on evm.%I', name)
  from unnest(array['subscriptions', 'watchlist_addresses', 'factories', 'reads']) as name
  where manages
  union all
  -- A function that writes is the owner's alone until it is named here.
  select format('execute on routine %s', routine.oid::regprocedure)
  from pg_proc as routine
  where (routine.prosecdef or routine.provolatile = 'v')
    and routine.oid not in (table users_object)
    and case routine.pronamespace::regnamespace::text
      when 'evm' then routine.provolatile <> 'v'
        or routine.proname in ('wait', 'explain', 'create_api_view')
        or manages and routine.proname in (
          'backfill', 'cancel_backfill', 'retry', 'reindex', 'rollback', 'prune', 'reconcile',
          'validate', 'add_token', 'read_feed', 'ack_feed')
      -- A view reads tables with its owner's rights, but calls functions with the reader's.
      when 'evm_private' then routine.provolatile <> 'v' and routine.oid in (
          select refobjid from pg_depend
          join pg_rewrite as rule on (classid, objid) = ('pg_rewrite'::regclass, rule.oid)
          join pg_class as view on view.oid = rule.ev_class
          where refclassid = 'pg_proc'::regclass
            and view.relnamespace in ('evm'::regnamespace, 'evm_private'::regnamespace))
        or routine.proname = 'define_api_view'
    end;
$$;

comment on function evm_private.privileges is 'What a reader or a manager is granted.';

create or replace function evm_private.grant_privileges(role text, manages boolean)
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
begin
  insert into evm_private.grantees as grantee (role, manages)
  values (role, manages)
  on conflict on constraint grantees_pkey
  do update set manages = grantee.manages or excluded.manages;

  execute (
    select string_agg(format('grant %s to %I;', privilege, role), '')
    from evm_private.privileges(manages) as privilege);
  execute format(
    'alter default privileges in schema evm_decoded grant select on tables to %I', role);
end;
$$;

comment on function evm_private.grant_privileges is
  'Grants a role what a reader or a manager gets, and lists it in grantees so that an upgrade '
  'extends that to new objects. It never takes a privilege away.';

create or replace function evm_private.forget_former_grantees()
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  -- Privileges may have been revoked by hand, or a name may have passed to a new role.
  delete from evm_private.grantees as grantee
  where not exists (
    select from pg_namespace, aclexplode(nspacl) as granted
    where nspname = 'evm_decoded' and pg_get_userbyid(granted.grantee) = grantee.role);

  update evm_private.grantees set manages = false
  where manages and not has_table_privilege(role, 'evm.subscriptions', 'insert');
$$;

comment on function evm_private.forget_former_grantees is
  'Corrects grantees for privileges that were revoked by hand, so that an upgrade does not grant '
  'them again.';

create or replace function evm.grant_read(role text)
returns void
language sql
security definer
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.forget_former_grantees();
  select evm_private.grant_privileges(evm_private.require_role(role), manages => false);
$$;

comment on function evm.grant_read is
  'Lets a role read all data, status and configuration, now and later, but no URL, headers or '
  'secret of an endpoint or a feed.';

create or replace function evm.grant_manage(role text)
returns void
language sql
security definer
set search_path = pg_catalog, pg_temp
as $$
  select evm_private.grant_privileges(evm_private.require_role(role), manages => true);
$$;

comment on function evm.grant_manage is
  'Lets a role read, edit subscriptions, watchlists, factories, reads and feeds, and run the '
  'operations on them. Chains, endpoints, handlers and webhooks stay the owner''s.';

create or replace function evm.revoke_access(role text)
returns void
language plpgsql
security definer
set search_path = pg_catalog, pg_temp
as $$
declare
  name constant text := evm_private.require_role(role);
begin
  delete from evm_private.grantees as grantee where grantee.role = name;
  execute (
    select string_agg(format('revoke %s from %I;', privilege, name), '')
    from evm_private.privileges(manages => true) as privilege);
  execute format(
    'alter default privileges in schema evm_decoded revoke select on tables from %I', name);
end;
$$;

comment on function evm.revoke_access is
  'Takes back what evm.grant_read and evm.grant_manage gave a role.';
