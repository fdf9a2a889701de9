-- Opens the transaction of an install or uninstall, before anything of ours need exist.
-- Every setting and lock ends with that transaction, so a pooler does no harm.
set local search_path = pg_catalog, pg_temp;
set local client_min_messages = warning;
set local statement_timeout = 0;
set local lock_timeout = 0;
set local idle_in_transaction_session_timeout = 0;
-- The same as evm_private.fixed_settings.
set local standard_conforming_strings = on;
set local array_nulls = on;
set local transform_null_equals = off;
set local quote_all_identifiers = off;
set local bytea_output = hex;
set local datestyle = 'ISO';
set local intervalstyle = postgres;
set local extra_float_digits = 1;
-- Functions refer to one another, and to staging tables that exist only in a runner's session.
set local check_function_bodies = off;

do $$
declare
  lock_key constant bigint := hashtextextended('pg-evm install', 0);
  is_locked boolean;
  installer name;
  occupied text;
begin
  -- Postgres 17 brought it.
  perform set_config(name, '0', true) from pg_settings where name = 'transaction_timeout';

  if current_setting('server_version_num')::integer < 150000 then
    raise exception 'pg-evm needs Postgres 15 or later'
      using
        errcode = 'feature_not_supported',
        detail = format('This server is Postgres %s.', current_setting('server_version'));
  end if;

  if current_setting('server_encoding') <> 'UTF8' then
    raise exception 'pg-evm needs a database whose encoding is UTF8'
      using
        errcode = 'feature_not_supported',
        detail = format('%I is %s.', current_database(), current_setting('server_encoding')),
        hint = 'Make one with: create database evm encoding ''UTF8'' template template0';
  end if;

  -- Any role can take this lock, so a holder that could not be installing is not waited for.
  loop
    is_locked := pg_try_advisory_xact_lock(lock_key);
    select tableowner into installer
    from pg_tables
    where schemaname = 'evm_private' and tablename = 'installation';

    exit when is_locked or (
      select bool_and(not has_database_privilege(usesysid, current_database(), 'create')
        and pg_has_role(usesysid, installer, 'member') is not true)
      from pg_locks as held
      join pg_stat_activity as holder using (pid)
      where held.locktype = 'advisory' and held.granted and holder.datname = current_database()
        and held.classid::bigint << 32 | held.objid::bigint = lock_key);
    perform pg_stat_clear_snapshot(), pg_sleep(0.05);
  end loop;

  if installer is not null then
    if not pg_has_role(installer, 'member') then
      raise exception 'pg-evm belongs to role %, not to %', installer, current_user
        using errcode = 'insufficient_privilege', hint = 'Connect as that role.';
    end if;
    -- What an administrator's upgrade creates must belong to the same role as the rest.
    perform set_config('role', installer, true);
    if not is_locked then
      lock table evm_private.installation in share update exclusive mode;
    end if;
    return;
  end if;

  if not has_database_privilege(current_database(), 'create') then
    raise exception 'role % may not create schemas in database %', current_user, current_database()
      using errcode = 'insufficient_privilege', hint = 'Connect as the owner of the database.';
  end if;

  select string_agg(distinct namespace.nspname, ', ') into occupied
  from pg_namespace as namespace
  join pg_depend as member
    on member.refclassid = 'pg_namespace'::regclass and member.refobjid = namespace.oid
  where namespace.nspname in ('evm', 'evm_decoded', 'evm_private', 'evm_jobs')
    and member.deptype = 'n';

  if occupied is not null then
    raise exception 'a schema that pg-evm needs is already in use: %', occupied
      using errcode = 'duplicate_schema', hint = 'Rename it, or use another database.';
  end if;
end;
$$;

-- While we wait for a table, so does everyone who comes after us.
set local lock_timeout = '30s';
