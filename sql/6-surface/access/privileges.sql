-- Loaded last, so that it covers whatever the other files define.

select evm_private.drop_retired_functions();

do $$
declare
  users_objects constant oid[] := nullif(current_setting('pg_evm.users_objects', true), '')::oid[];
begin
  execute (
    select string_agg(format('revoke all on routine %s from public;', oid::regprocedure), '')
    from pg_proc
    where pronamespace::regnamespace::text in ('evm', 'evm_private', 'evm_jobs')
      and (prosecdef or provolatile = 'v')
      and (oid = any (users_objects)) is not true);
end;
$$;

-- The owner's default privileges may have granted these.
revoke insert, update, delete, truncate, references, trigger
on all tables in schema evm, evm_decoded, evm_private, evm_jobs from public;
revoke select on all tables in schema evm_private, evm_jobs from public;
revoke select on evm.endpoints from public;

-- For the pure functions, which call private ones. It opens no table.
grant usage on schema evm, evm_private to public;

select evm_private.forget_former_grantees();
select evm_private.grant_privileges(role, manages) from evm_private.grantees;
