create or replace function evm_private.drop_retired_functions()
returns void
language plpgsql
set search_path = pg_catalog, pg_temp
as $$
declare
  retired regprocedure;
begin
  for retired in
    select routine.oid
    from pg_proc as routine
    cross join pg_identify_object('pg_proc'::regclass, routine.oid, 0) as object
    join evm_private.installed_objects as installed using (type, identity)
    -- `create or replace` writes a function's row again, even if nothing has changed.
    where routine.pronamespace = 'evm_private'::regnamespace and age(routine.xmin) > 0
  loop
    begin
      execute format('drop function %s', retired);
    exception when dependent_objects_still_exist then
      -- Something of a user's needs it.
      null;
    end;
  end loop;
end;
$$;

comment on function evm_private.drop_retired_functions is
  'Drops the private functions that an earlier release installed and this transaction has not '
  'defined again. Call it once all definitions are loaded, and before privileges are set.';

create or replace function evm_private.record_installation(version text, checksum text)
returns void
language sql
set search_path = pg_catalog, pg_temp
as $$
  insert into evm_private.installation (version, checksum, server_major)
  values (version, checksum, current_setting('server_version_num')::integer / 10000)
  on conflict (singleton) do update
  -- installed_at stays, because archives know their database by it.
  set version = excluded.version,
      checksum = excluded.checksum,
      server_major = excluded.server_major;

  -- pg-safeupdate refuses a DELETE without a WHERE.
  delete from evm_private.installed_objects where true;

  -- The setting is begin_upgrade's, and is absent from a new installation.
  insert into evm_private.installed_objects (type, identity)
  select object.type, object.identity
  from evm_private.attached_objects() as object
  cross join nullif(current_setting('pg_evm.users_objects', true), '') as users_objects
  where (object.id = any (users_objects::oid[])) is not true;
$$;

comment on function evm_private.record_installation is
  'Ends an install. Runners compare the checksum with that of their own SQL.';

create or replace function evm.version()
returns text
language sql
stable
security definer
set search_path = pg_catalog, pg_temp
as $$
  select installation.version from evm_private.installation;
$$;

comment on function evm.version is 'The installed version of pg-evm.';
