-- Loaded after every definition, so that it covers whatever the other files define.

select evm_private.drop_retired_functions();
select evm_private.forget_former_grantees();

do $$
declare
  users_objects constant oid[] := nullif(current_setting('pg_evm.users_objects', true), '')::oid[];
  leaks jsonb;
begin
  if current_setting('pg_evm.close_leaks', true) = 'on' then
    leaks := evm_private.revoke_leaks();
    perform evm_private.hide_host_keys();
  end if;

  -- Everyone has the pure functions, which call private ones, and the types. That opens no table.
  grant usage on schema evm, evm_private to public;
  execute (
    select string_agg(statement, '')
    from (
      select oid, format(
        case when prosecdef or provolatile = 'v' then 'revoke all on routine %s from public;'
          when proacl is not null then 'grant execute on routine %s to public;' end,
        oid::regprocedure)
      from pg_proc
      where pronamespace::regnamespace::text in ('evm', 'evm_private', 'evm_jobs')
      union all
      select oid, format('grant usage on type %s to public;', oid::regtype)
      from pg_type
      where typnamespace::regnamespace::text in ('evm', 'evm_private', 'evm_jobs')
        and typacl is not null
    ) as object (id, statement)
    where (id = any (users_objects)) is not true);

  perform evm_private.resume_defaults();
  perform evm_private.grant_privileges(role, manages) from evm_private.grantees;
  perform evm_private.report_leaks(leaks) where leaks is not null;
end;
$$;
